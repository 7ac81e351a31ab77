use headrace::{Event, Node};

fn main() -> headrace::Result<()> {
    let node = Node::init()?;
    while let Some(event) = node.next()? {
        if let Event::Input(input) = event {
            node.send("out", format!("{}, Rust", input.payload.text()?))?;
        }
    }
    Ok(())
}
