"""The leverage function, and the rules that give it to the particles."""
