# Only warnings, to standard error. Hydra's default prints everything, and writes a log file.
version: 1
formatters:
  plain: {format: "Warning: %(message)s"}
handlers:
  stderr: {class: logging.StreamHandler, formatter: plain}
root: {level: WARNING, handlers: [stderr]}
disable_existing_loggers: false
