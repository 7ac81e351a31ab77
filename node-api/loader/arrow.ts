/** What `apache-arrow` means to a node: the copy bundled with the node API, so that both share its classes. */
export * from "apache-arrow";
