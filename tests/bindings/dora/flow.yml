nodes:
  - id: talk
    path: talk.py
    inputs:
      go: listen/go
    outputs: [out]
  - id: echo
    path: dora-echo
    inputs:
      out: { source: talk/out, queue_size: 100 }
    outputs: [out]
  - id: listen
    path: listen.py
    inputs:
      in: { source: echo/out, queue_size: 100 }
    outputs: [go]
  - id: clock
    path: clock.py
    inputs:
      tick: dora/timer/millis/20
  - id: sender
    path: pyarrow-sender
    env: { DATA: "[1, 2, 3]" }
    outputs: [data]
  - id: assert
    path: pyarrow-assert
    env: { DATA: "[1, 2, 3]" }
    inputs:
      data: sender/data
  - id: operator
    operator:
      python: watch.py
      inputs:
        data: sender/data
