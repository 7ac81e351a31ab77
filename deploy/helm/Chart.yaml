apiVersion: v2
name: headrace
description: Headrace coordinators and a daemon on each host, with an existing NATS cluster as the hub
type: application
version: 0.1.0
appVersion: "0.1.0"
