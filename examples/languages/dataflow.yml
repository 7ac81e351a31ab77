name: languages
nodes:
  - id: typescript
    path: greet.ts
    outputs: [out]
    deploy: { machine: a }

  - id: python
    build: pip install pyarrow
    path: sign.py
    inputs: { in: typescript/out }
    outputs: [out]
    deploy: { machine: b }

  - id: c
    build: cc sign.c $(headrace flags c) -o sign-c
    path: ./sign-c
    inputs: { in: python/out }
    outputs: [out]
    deploy: { machine: a }

  - id: cpp
    build: c++ -std=c++17 sign.cpp $(headrace flags cpp) -o sign-cpp
    path: ./sign-cpp
    inputs: { in: c/out }
    outputs: [out]
    deploy: { machine: b }

  - id: rust
    build: cargo build --config "$(headrace flags rust)"
    path: target/debug/sign
    inputs: { in: cpp/out }
    outputs: [out]
    deploy: { machine: a }

  - id: wasm
    build: npx --no wat2wasm sign.wat -o sign.wasm
    operator:
      wasm: sign.wasm
      inputs: { in: rust/out }
      outputs: [out]
    deploy: { machine: b }

  - id: print
    path: builtin:///print
    inputs: { in: wasm/out }
    deploy: { machine: a }
