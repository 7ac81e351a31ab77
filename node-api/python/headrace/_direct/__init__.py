"""The direct link: messages go straight to and from other programs, and the proxy is told afterwards."""
