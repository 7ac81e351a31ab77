//! Nodes that use only dora's names. The first argument chooses one.

use std::time::Duration;

use dora_node_api::arrow_v59::array::{Array, Int64Array};
use dora_node_api::futures::executor::block_on;
use dora_node_api::futures::{StreamExt, stream};
use dora_node_api::merged::{MergeExternalSend, MergedEvent};
use dora_node_api::{DoraNode, Event, EventStream, InputTracker, IntoArrow, MetadataParameters, Parameter};
use dora_node_api::{StreamSegment, TryRecvError, init_tracing, into_vec};
use eyre::{Result, bail};

fn main() -> Result<()> {
    let role = std::env::args().nth(1).unwrap_or_default();
    let (node, events) = DoraNode::init_from_node_id(role.clone().into())?;
    match role.as_str() {
        "client" => client(node, events),
        "server" => server(node, events),
        "echo" => echo(node, events),
        "watch" => watch(node, events),
        "logs" => logs(events),
        other => bail!("there is no role {other}"),
    }
}

/// Gives up one wait, makes two requests, and takes their responses in the opposite order.
fn client(mut node: DoraNode, mut events: EventStream) -> Result<()> {
    assert_eq!(events.try_recv().err(), Some(TryRecvError::Empty));
    assert!(matches!(block_on(events.recv_async_timeout(Duration::from_millis(5))), Some(Event::Error(_))));
    let parameters = MetadataParameters::from([
        ("$whole".into(), Parameter::Float(1.0)),
        ("text".into(), Parameter::String("é".into())),
        ("large".into(), Parameter::ListInt(vec![i64::MIN, 1])),
        ("edges".into(), Parameter::ListFloat(vec![f64::NEG_INFINITY, 2.0])),
        ("time".into(), Parameter::Timestamp("2026-03-01T09:30:00.123456789Z".parse()?)),
    ]);
    let slice = Int64Array::from(vec![1, 2, 300]).slice(1, 2);
    let first = node.send_service_request("out".into(), parameters.clone(), slice)?;
    let second = node.send_service_request("out".into(), Default::default(), "second")?;

    let limit = Duration::from_secs(30);
    let response = block_on(events.recv_service_response(&second, &"server".into(), limit))?;
    let Event::Input { data, .. } = response else { bail!("not an input: {response:?}") };
    assert_eq!(<&str>::try_from(&data)?, "second");
    let Some(Event::Input { mut metadata, data, .. }) = events.recv() else { bail!("no first response") };
    assert_eq!(metadata.parameters.remove("request_id"), Some(Parameter::String(first)));
    assert_eq!(metadata.parameters, parameters);
    assert!(into_vec::<u8>(&data).is_err() && i64::try_from(&data).is_err());
    println!("{:?}", into_vec::<f64>(&data)?);
    Ok(())
}

fn server(mut node: DoraNode, events: EventStream) -> Result<()> {
    let mut merged = events.merge_external_send(stream::iter([7]));
    while let Some(event) = block_on(merged.next()) {
        match event {
            MergedEvent::Dora(Event::Input { metadata, data, .. }) => {
                node.send_service_response("out".into(), metadata.parameters, data)?
            }
            MergedEvent::External(item) => println!("{item}"),
            MergedEvent::Dora(_) => {}
        }
    }
    Ok(())
}

/// Says what type each input has, and sends it back.
fn echo(mut node: DoraNode, mut events: EventStream) -> Result<()> {
    let mut segment = StreamSegment::new();
    let mut tracker = InputTracker::new();
    while let Some(event) = events.recv() {
        tracker.process_event(&event);
        if let Event::Input { data, .. } = event {
            println!("{} {}", data.as_array().data_type(), data.len());
            node.send_stream_chunk("out".into(), &mut segment, false, data)?;
        }
    }
    assert!(tracker.is_closed(&"in".into()) && tracker.last_value(&"in".into()).is_some());
    node.send_output("undeclared".into(), Default::default(), true.into_arrow())?;
    Ok(node.send_output_raw("out".into(), Default::default(), 100_000, |bytes| bytes[99_999] = 9)?)
}

/// Fails once, and then says what it is told.
fn watch(node: DoraNode, mut events: EventStream) -> Result<()> {
    let _guard = init_tracing(node.id(), node.dataflow_id())?;
    if !node.is_restart() {
        bail!("the first start fails");
    }
    tracing::warn!(restarts = node.restart_count(), "back");
    while let Some(event) = events.recv() {
        match event {
            Event::ParamUpdate { key, value } => println!("{key}={value}"),
            Event::NodeFailed { source_node_id, affected_input_ids, .. } => {
                println!("{source_node_id} failed for {}", affected_input_ids[0])
            }
            Event::Stop(cause) => println!("{cause:?}"),
            _ => {}
        }
    }
    Ok(())
}

fn logs(mut events: EventStream) -> Result<()> {
    while let Some(event) = events.recv() {
        let Event::Input { data, .. } = event else { continue };
        let entry = dora_log_utils::parse_log_from_arrow(&data)?;
        if let Some(fields) = entry.fields {
            println!("{:?} {} {}", entry.level, entry.message, fields["restarts"]);
        }
    }
    Ok(())
}
