apiVersion: v2
name: offramp
description: Keeps watch-next recommendations from holding viewers inside harmful content
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
