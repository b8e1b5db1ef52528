# Between jobs: what Hydra and its launchers say, and only the warnings of other libraries.
version: 1
formatters:
  hydra: {format: "[%(asctime)s][HYDRA] %(message)s"}
  plain: {format: "Warning: %(message)s"}
handlers:
  stdout: {class: logging.StreamHandler, formatter: hydra, stream: ext://sys.stdout}
  stderr: {class: logging.StreamHandler, formatter: plain}
root: {level: WARNING, handlers: [stderr]}
loggers:
  hydra: {level: INFO, handlers: [stdout], propagate: false}
  hydra_plugins: {level: INFO, handlers: [stdout], propagate: false}
disable_existing_loggers: false
