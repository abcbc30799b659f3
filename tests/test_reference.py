"""docs/reference.md is made from the docstrings, which leave no argument out."""

import re

from public_api import public_objects
from reference import PAGE, describe, gaps, own_docstring, page


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == page(), "run make reference"


def test_every_public_name_has_a_docstring_of_its_own():
    assert [name for name, value in public_objects() if not own_docstring(name, value)] == []


def test_every_docstring_names_each_argument_and_attribute():
    assert {name: gaps(name, value) for name, value in public_objects() if gaps(name, value)} == {}


def test_no_two_headings_share_a_link():
    links = [re.sub(r"[^\w -]", "", h).lower() for h in re.findall(r"^#+ (.*)", page(), re.M)]
    assert sorted(link for link in set(links) if links.count(link) > 1) == []


def test_an_argument_counts_only_if_it_is_quoted_or_listed():
    def function(spot, strike, *, lower, upper, expiry, rate):
        """A price at `spot`, until expiry.

        Args:
            strike: In the currency
                of the spot.
            lower, upper: Barriers.
            rate:
        """

    assert gaps("function", function) == ["expiry", "rate"]
    prose, meanings = describe("function", function)
    assert prose == "A price at `spot`, until expiry."
    assert (meanings["strike"], meanings["upper"]) == ("In the currency of the spot.", "Barriers.")
