(module
  (import "headrace" "read" (func $read (param i32 i32 i32) (result i32)))
  (import "headrace" "send" (func $send (param i32 i32 i32 i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "out")
  (data (i32.const 8) ", WebAssembly")

  (func (export "headrace_operator_abi") (result i32) (i32.const 1))
  (func (export "headrace_operator_init") (param $host i32) (result i32) (i32.const 0))
  (func (export "headrace_operator_drop") (param $host i32) (param $self i32))

  (func (export "headrace_operator_event") (param $host i32) (param $self i32) (param $event i32) (result i32)
    (local $size i32)
    ;; Event 0 is an input, and part 1 its bytes. They go to address 32, with the signature behind them.
    (if (i32.eqz (local.get $event))
      (then
        (local.set $size (call $read (i32.const 1) (i32.const 32) (i32.const 65000)))
        (memory.copy (i32.add (i32.const 32) (local.get $size)) (i32.const 8) (i32.const 13))
        ;; Format 2 is a string. There is no metadata.
        (drop (call $send (i32.const 0) (i32.const 3) (i32.const 2)
          (i32.const 32) (i32.add (local.get $size) (i32.const 13)) (i32.const 0) (i32.const 0)))))
    (i32.const 0)))
