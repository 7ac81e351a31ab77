from headrace import Node

node = Node()
for event in node:
    if event.type == "input":
        node.send("out", f"{event.value}, Python")
