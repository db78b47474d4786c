/** One family of each type, with labels that clash with a target's, odd values and escapes. */
export const textPage = String.raw`# HELP requests_total Requests.
# TYPE requests_total counter
requests_total{code="200",job="own",exported_job="older"} 17
requests_total{code="503",team="pay",empty=""} 2
# TYPE queue_depth gauge
queue_depth{path="C:\\tmp \"é\"\nnext",url="http://a/b,c"} -1.5e3
# TYPE retries_count gauge
retries_count +Inf
job:rate:5m 0.25
# TYPE wait_seconds histogram
wait_seconds_bucket{le="0.1"} 1
wait_seconds_bucket{le="1"} 4
wait_seconds_bucket{le="+Inf"} 6
wait_seconds_sum 7.5
wait_seconds_count 6
# TYPE pause_seconds summary
pause_seconds{quantile="0.5"} 0.25
pause_seconds{quantile="0.99"} NaN
pause_seconds_sum 3
pause_seconds_count 9
`;

export const openMetricsPage = `# TYPE orders counter
orders_total{shop="a"} 5 # {trace_id="abc"} 1
orders_created{shop="a"} 1700000000.5
# TYPE build info
build_info{version="1.2"} 1
# TYPE door stateset
door{door="open"} 0
# TYPE sizes gaugehistogram
sizes_bucket{le="+Inf"} 2
sizes_gcount 2
sizes_gsum 3
# EOF
`;
