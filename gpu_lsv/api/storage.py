"""The old home of `describe`, until the report imports it from the model's file."""

from gpu_lsv.model.file import describe as describe
