# A template: the cluster agent announces itself as _cluster_agent, so these checks need no other server.
# For a check of your own, leave out ad_identifiers and write the address. Edits take effect at once.
ad_identifiers: [_cluster_agent]
cluster_check: true
instances:
  - name: agent is ready
    url: https://%%host%%:%%port%%/ready
    content_match: ok
    check_certificate_expiration: false
    min_collection_interval: 5
  - name: agent serves metrics
    url: https://%%host%%:%%port%%/metrics
    content_match: cluster_checks_nodes_reporting
    check_certificate_expiration: false
