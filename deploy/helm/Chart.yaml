apiVersion: v2
name: muster
description: Autodiscovery and check scheduling, with each check kept running on one runner
type: application
version: 0.1.0
appVersion: 0.1.0
