ad_identifiers: [_cluster_agent]
cluster_check: true
instances:
  - name: agent certificate
    server: "%%host%%"
    port: "%%port%%"
    tls_verify: false # it is self-signed
    tls_validate_hostname: false
