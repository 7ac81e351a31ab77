nodes:
  - { id: ping, path: nodes/ping.ts, inputs: { in: echo/out }, outputs: [out] }
  - { id: echo, path: nodes/echo.ts, inputs: { in: ping/out }, outputs: [out] }
