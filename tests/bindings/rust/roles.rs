//! The conformance roles, and those of the tests that only Rust has.

use std::sync::Arc;
use std::time::Duration;
use std::{env, fs, process, thread};

use headrace::arrow_array::types::Float32Type;
use headrace::arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch};
use headrace::serde_json::Value;
use headrace::{AsyncNode, Error, Event, Level, Metadata, Node, Payload, Result, Tensor};

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().collect();
    let outcome = match arguments[1].as_str() {
        "relay" => spawn(relay()),
        "forward" => forward(&Node::init()?),
        "impatient" => spawn(impatient()),
        "recode" => recode(&Node::init()?),
        "count" => count(&Node::init()?, arguments[2].parse().unwrap()),
        "tally" => tally(&Node::init()?),
        "keep" => keep(&Node::init()?),
        "ask" => ask(&Node::init()?),
        "kinds" => kinds(&Node::init()?),
        "tensors" => tensors(&Node::init()?),
        "spans" => spans(&Node::init()?),
        "async-spans" => spawn(async_spans()),
        other => panic!("no role {other}"),
    };
    if let Err(Error::Disconnected(_)) = outcome {
        println!("lost");
        process::exit(1);
    }
    outcome
}

/// Its bound shows that the node's futures can move between threads.
fn spawn(role: impl Future<Output = Result<()>> + Send) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(role)
}

fn metadata(key: &str, value: impl Into<Value>) -> Metadata {
    Metadata::from_iter([(key.into(), value.into())])
}

fn text(payload: &Payload) -> String {
    String::from_utf8(payload.bytes().unwrap().to_vec()).unwrap()
}

async fn relay() -> Result<()> {
    let node = AsyncNode::init().await?;
    while let Some(event) = node.next().await? {
        match event {
            Event::Input(input) => node.send_with("out", &input.payload, &input.metadata()?).await?,
            Event::Query(query) if query.payload.array()?.is_empty() => {
                node.fail(&query, "nothing asked").await?
            }
            Event::Query(query) => node.reply(&query, &query.payload).await?,
            Event::InputClosed { id } => println!("input-closed {id}"),
            Event::Stop => println!("stop"),
            other => println!("{other:?}"),
        }
    }
    println!("end");
    Ok(())
}

/// The part of `relay` that concerns inputs, on the blocking node, which takes the direct link.
fn forward(node: &Node) -> Result<()> {
    while let Some(event) = node.next()? {
        if let Event::Input(input) = event {
            node.forward("out", &input)?;
        }
    }
    Ok(())
}

/// Drops each wait for an event that is not over at once, also in the middle of a large one.
async fn impatient() -> Result<()> {
    let node = AsyncNode::init().await?;
    let brief = Duration::from_millis(5);
    tokio::select! { biased; _ = node.next_timeout(brief) => panic!("too early"), () = async {} => {} }
    assert!(tokio::time::timeout(brief * 10, node.next()).await.is_err());
    assert!(matches!(node.next_timeout(brief).await?, Some(Event::Timeout)));
    abandon_loans(&node).await?;
    node.send("out", ()).await?;
    let mut dropped = 0;
    loop {
        tokio::select! {
            biased;
            event = node.next() => match event? {
                Some(Event::Input(input)) => node.forward("out", &input).await?,
                _ => break,
            },
            () = tokio::task::yield_now() => dropped += 1,
        }
    }
    println!("{dropped}");
    Ok(())
}

/// Gives up on more loans than a node may have, and is still lent a segment afterwards.
async fn abandon_loans(node: &AsyncNode) -> Result<()> {
    let (none, mut place) = (Metadata::new(), 0);
    let unfilled = || Err(Error::Invalid("unfilled".into()));
    for _ in 0..260 {
        node.pending().await?;
        let sending = node.send_in_place::<u8>("out", 1 << 16, &none, |_| unfilled());
        tokio::select! { biased; _ = sending => panic!("too early"), () = async {} => {} }
    }
    let locate = |items: &mut [u8]| {
        place = items.as_ptr().addr();
        unfilled()
    };
    node.send_in_place("out", 1 << 16, &none, locate).await.unwrap_err();
    if let Ok(maps) = fs::read_to_string("/proc/self/maps") {
        let page = format!("{:x}-", place & !4095);
        assert!(
            maps.lines().any(|line| line.starts_with(&page) && line.contains("headrace-")),
            "none was lent"
        );
    }
    Ok(())
}

fn recode(node: &Node) -> Result<()> {
    while let Some(Event::Input(input)) = node.next()? {
        let array = input.payload.array()?;
        for buffer in array.to_data().buffers().iter().filter(|buffer| !buffer.is_empty()) {
            assert!(input.payload.as_ipc().as_ptr_range().contains(&buffer.as_ptr()), "it was copied");
        }
        node.send("out", array)?;
    }
    Ok(())
}

fn count(node: &Node, total: u32) -> Result<()> {
    let send = |n: u32| node.send_with("out", [n as u8; 1000], &metadata("n", n));
    for n in 0..total {
        send(n)?;
        println!("sent {n}");
    }
    if total == 0 {
        for n in (0..).take_while(|_| !node.stopping().unwrap()) {
            send(n)?;
        }
        println!("stopping");
    }
    Ok(())
}

fn tally(node: &Node) -> Result<()> {
    while let Some(Event::Input(_)) = node.next()? {
        let count = node.state_get("count")?.map_or(0, |bytes| bytes[0]) + 1;
        node.state_set("count", &[count])?;
        node.send_with("out", b"", &metadata("count", count))?;
        if count == 3 && fs::File::create_new(env::var("CRASHED").unwrap()).is_ok() {
            process::exit(3);
        }
    }
    Ok(())
}

fn keep(node: &Node) -> Result<()> {
    let (mut kept, none) = (Vec::new(), Metadata::new());
    for n in 0.. {
        let Some(Event::Input(input)) = node.next()? else { break };
        assert!(input.sent_at.unwrap().elapsed().unwrap_or_default() < Duration::from_secs(600));
        let bytes = input.payload.bytes()?;
        node.send_in_place::<f32>("out", 1 << 19, &none, |_| Err(Error::Invalid("unfilled".into())))
            .unwrap_err();
        node.send_in_place("out", 2 << 20, &none, |items| {
            items.fill(bytes[0] + 1);
            Ok(())
        })?;
        if n % 10 == 0 {
            kept.push((n, bytes));
        }
    }
    if kept.iter().all(|(n, bytes)| **bytes == vec![*n; 2 << 20]) {
        println!("kept intact");
    }
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    if maps.lines().any(|line| line.contains(" r--p ") && line.contains("headrace-")) {
        println!("mapped");
    }
    Ok(())
}

fn ask(node: &Node) -> Result<()> {
    let me = node.identity();
    println!("{} {} {} {} {}", me.id, me.machine, me.replica, me.replicas, me.params);
    if let Some(Event::Timeout) = node.next_timeout(Duration::from_millis(50))? {
        println!("timeout");
    }
    println!("refused {}", node.send("nowhere", ()).unwrap_err());
    println!("reply {}", text(&node.query("echo", b"ping", None)?));
    println!("refused {}", node.query("echo", b"", None).unwrap_err());
    if node.store_get("k")?.is_none() {
        println!("absent");
    }
    node.store_set("k", b"v", None)?;
    if node.store_set("k", b"w", Some(0))?.is_none() {
        println!("conflict");
    }
    println!("stored {}", text(&node.store_get("k")?.unwrap().value));
    println!("keys {}", node.store_keys("")?.join(","));
    node.store_watch("watcher", "k")?;
    while let Some(Event::Changed { id, key, value, .. }) = node.next()? {
        let Some(value) = value else {
            println!("changed {id} {key}");
            break;
        };
        println!("changed {id} {key} {}", text(&value));
        node.store_delete("k", None)?;
    }
    node.log(Level::Warn, "careful")
}

/// Sends from one thread while another waits for an event, which comes only after the last send.
fn tensors(node: &Node) -> Result<()> {
    while let Some(event) = node.next()? {
        let Event::Input(input) = event else { continue };
        let read = if input.id == "whole" { input.payload.tensor() } else { input.payload.tensor_in("x") };
        let rebuilt = read.and_then(|tensor| {
            let floats = Float32Array::from(tensor.values::<Float32Type>()?.to_vec());
            Tensor::new(Arc::new(floats), tensor.shape().to_vec())
        });
        match rebuilt {
            Ok(tensor) => node.send("out", tensor)?,
            Err(error) => {
                println!("{error}");
                node.send("out", ())?
            }
        };
    }
    Ok(())
}

fn kinds(node: &Node) -> Result<()> {
    assert!(matches!(node.send("a\0b", ()), Err(Error::Invalid(_))));
    assert!(matches!(node.request("in", 1), Err(Error::Refused { code, .. }) if code == "invalid"));
    assert!(!node.pending()? && node.wanted("out")? && node.graph()?["nodes"].is_array());
    node.state_set("k", b"")?;
    assert_eq!(node.state_keys()?, ["k"]);
    assert!(node.state_delete("k")? && !node.state_delete("k")?);
    thread::scope(|scope| {
        let waiting = scope.spawn(|| node.next());
        let column: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]).slice(1, 2));
        let batch = RecordBatch::try_from_iter([("n", column.clone())])?;
        let table = Payload::from_batches(batch.schema_ref(), &[batch.clone(), batch.clone()])?;
        assert_eq!(table.batch()?.num_rows(), 4);
        node.send("out", ())?;
        node.send("out", "é")?;
        node.send("out", 1.5)?;
        node.send("out", 7)?;
        node.send("out", true)?;
        node.send_in_place("out", 1, &Metadata::new(), |items| {
            items[0] = 1.5f32;
            Ok(())
        })?;
        node.send("out", Payload::from_records(&batch)?)?;
        node.send("out", column)?;
        node.send("out", table)?;
        let Some(Event::Input(input)) = waiting.join().unwrap()? else { panic!("no input") };
        println!("{}\n{}", input.payload.text()?, input.payload.bytes().unwrap_err());
        node.close()
    })
}

fn spans(node: &Node) -> Result<()> {
    let load = node.span("load")?;
    node.send("out", ())?;
    drop(load);
    while let Some(event) = node.next()? {
        let Event::Input(_) = event else { continue };
        let outer = node.span("outer")?;
        {
            let mut inner = node.span("inner")?;
            inner.set_attribute("rows", 3);
            inner.fail("no luck");
            node.send("out", ())?;
        }
        node.send("out", ())?;
        drop(outer);
        node.send("out", ())?;
        let open = node.span("open")?;
        println!("active {}", u8::from(open.is_active()));
        std::mem::forget(open);
    }
    Ok(())
}

async fn async_spans() -> Result<()> {
    let node = AsyncNode::init().await?;
    let load = node.span("load")?;
    node.send("out", ()).await?;
    drop(load);
    while let Some(event) = node.next().await? {
        let Event::Input(_) = event else { continue };
        let outer = node.span("outer")?;
        {
            let mut inner = node.span("inner")?;
            inner.set_attribute("rows", 3);
            inner.fail("no luck");
            node.send("out", ()).await?;
        }
        node.send("out", ()).await?;
        drop(outer);
        node.send("out", ()).await?;
        let open = node.span("open")?;
        println!("active {}", u8::from(open.is_active()));
        std::mem::forget(open);
    }
    Ok(())
}
