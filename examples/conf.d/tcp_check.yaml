ad_identifiers: [_cluster_agent]
cluster_check: true
instances:
  - name: agent port
    host: "%%host%%"
    port: "%%port%%"
    collect_response_time: true
