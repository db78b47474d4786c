/**
 * Gives the metric, without `redis.`, for each field of INFO. A row has a pattern for the field, one for the metric,
 * and then the words that stand for `*` in both. A word written `a=b` is `a` in the field and `b` in the metric.
 */
function metricsByField(table: string): Readonly<Record<string, string>> {
  const pairs = table.split("\n").flatMap((row) => {
    const [field = "", metric = "", ...words] = row.trim().split(" ");
    return words.map((word) => {
      const [inField = "", inMetric = inField] = word.split("=");
      return [field.replace("*", inField), metric.replace("*", inMetric)];
    });
  });
  return Object.fromEntries(pairs);
}

export const gauges = metricsByField(`
  connected_* net.* clients slaves
  * net.* rejected_connections=rejected total_connections_received instantaneous_ops_per_sec migrate_cached_sockets
  instantaneous_* net.instantaneous_* input_kbps=input output_kbps=output
  total_net_* net.total_* input_bytes output_bytes
  * clients.* blocked_clients=blocked evicted_clients=evicted watching_clients=watching
  * clients.* clients_in_timeout_table=timeout_table
  client_* clients.* biggest_input_buf longest_output_list recent_max_input_buffer recent_max_output_buffer
  client_* clients.* output_buffer_limit_disconnections query_buffer_limit_disconnections
  pubsub* pubsub.* _channels=channels _patterns=patterns _clients=clients shard_channels
  tracking_* tracking.* clients total_items total_keys total_prefixes
  acl_access_denied_* acl.denied.* auth channel cmd key
  reply_buffer_* reply_buffer.* expands shrinks
  total_* ops.* reads_processed writes_processed
  * errors.* unexpected_error_replies=unexpected_replies total_error_replies=total_replies
  * * bytes_received_per_sec bytes_sent_per_sec

  * mem.* used_memory=used maxmemory
  used_memory_* mem.* rss peak lua startup overhead dataset vm_eval vm_functions vm_total functions scripts_eval scripts
  mem_* mem.* fragmentation_ratio fragmentation_bytes=fragmentation total_replication_buffers clients_slaves
  mem_* mem.* clients_normal
  mem_* memory.* aof_buffer cluster_links not_counted_for_evict overhead_db_hashtable_rehashing replication_backlog
  * memory.* rss_overhead_bytes rss_overhead_ratio used_memory_peak_time=peak_time
  allocator_* allocator.* active allocated muzzy resident rss_bytes rss_ratio frag_ratio
  allocator_* allocator.debug.* active_lua allocated_lua frag_bytes_lua resident_lua
  active_defrag_* active_defrag.* running hits misses key_hits key_misses
  * defrag.* current_active_defrag_time=current_active_time total_active_defrag_time=total_active_time

  * keys.* evicted_keys=evicted expired_keys=expired total_blocking_keys=total_blocking
  * keys.* total_blocking_keys_on_nokey=total_blocking_on_nokey total_watched_keys=total_watched
  expired_* expired.* subkeys time_cap_reached_count
  * eviction.* current_eviction_exceeded_time=current_exceeded_time total_eviction_exceeded_time=total_exceeded_time
  * expire_cycle.* expire_cycle_cpu_milliseconds=cpu_milliseconds

  rdb_* rdb.* bgsave_in_progress=bgsave changes_since_last_save=changes_since_last last_bgsave_time_sec=last_bgsave_time
  rdb_* rdb.* current_bgsave_time_sec last_cow_size last_save_time saves
  rdb_last_load_* rdb.last_load.* keys_expired keys_loaded
  aof_* aof.* rewrite_in_progress=rewrite last_rewrite_time_sec=last_rewrite_time current_size=size buffer_length
  aof_* aof.* base_size delayed_fsync enabled last_cow_size pending_bio_fsync pending_rewrite rewrites
  aof_* aof.rewrite.* current_rewrite_time_sec=current_time_sec rewrite_buffer_length=buffer_length
  aof_* aof.rewrite.* rewrite_scheduled=scheduled
  loading_* aof.loading_* total_bytes loaded_bytes loaded_perc eta_seconds
  * loading.* loading loading_rdb_used_mem=rdb_used_mem loading_start_time=start_time
  current_cow_* cow.current_* peak size size_age
  * perf.* latest_fork_usec
  * fork.* total_forks=total

  * replication.* master_repl_offset slave_repl_offset second_repl_offset master_port replica_announced
  * replication.* min_slaves_good_slaves
  master_* replication.* last_io_seconds_ago sync_in_progress=sync sync_left_bytes
  master_sync_* replication.sync.* last_io_seconds_ago read_bytes total_bytes
  sync_* replication.sync.* full partial_err partial_ok
  repl_backlog_* replication.backlog_* histlen active first_byte_offset size
  slave_* replication.slave.* expires_tracked_keys priority read_only read_repl_offset
  total_net_repl_* replication.* input_bytes=input_total_bytes output_bytes=output_total_bytes
  instantaneous_* replication.instantaneous_* input_repl_kbps=input_kbps output_repl_kbps=output_kbps
  cluster_* cluster.* connections enabled
  sentinel_* sentinel.* masters running_scripts scripts_queue_length simulate_failure_flags tilt tilt_since_seconds
  sentinel_* sentinel.* total_tilt

  * server.* io_threads_active
  eventloop_* eventloop.* cmd_per_cycle_max cycles duration_aof_sum duration_cmd_sum duration_cron_sum duration_max
  eventloop_* eventloop.* duration_sum
  instantaneous_eventloop_* eventloop.instantaneous_* duration_usec cycles_per_sec
  * scripts.* evicted_scripts=evicted
  number_of_* * cached_scripts=scripts.cached functions=functions.count libraries=libraries.count

  search_* search.* bytes_collected global_idle global_total marked_deleted_vectors total_cycles total_ms_run
  search_* search.* total_docs_not_collected_by_gc=docs_not_collected total_indexing_time=indexing.total_time
  search_* search.* total_active_write_threads=write_threads.active
  search_cursors_* search.cursors.* internal_active internal_idle user_active user_idle
  search_errors_* search.errors.* for_index_with_max_failures=max_failures indexing_failures
  search_gc_* search.gc.* bytes_collected marked_deleted_vectors total_cycles total_ms_run
  search_gc_* search.gc.* total_docs_not_collected_by_gc=docs_not_collected
  search_* search.memory.* largest_memory_index=largest_index smallest_memory_index=smallest_index
  search_* search.memory.* used_memory_indexes=used_indexes used_memory_vector_index=used_vector_index
  search_number_of_* search.indexes.* indexes=total active_indexes=active active_indexes_indexing=active_indexing
  search_number_of_* search.indexes.* active_indexes_running_queries=running_queries
  search_total_* search.queries.* active_queries=active queries_processed=processed query_commands=commands
  search_total_* search.queries.* query_execution_time_ms=execution_time_ms
  search_fields_geo_* search.fields.geo.* Geo=geo NoIndex=noindex Sortable=sortable
  search_fields_geoshape_* search.fields.geoshape.* Geoshape=geoshape NoIndex=noindex Sortable=sortable
  search_fields_numeric_* search.fields.numeric.* Numeric=numeric NoIndex=noindex Sortable=sortable
  search_fields_tag_* search.fields.tag.* Tag=tag NoIndex=noindex Sortable=sortable CaseSensitive=case_sensitive
  search_fields_text_* search.fields.text.* Text=text NoIndex=noindex Sortable=sortable
  search_fields_vector_* search.fields.vector.* Vector=vector Flat=flat HNSW=hnsw
`);

export const rates = metricsByField(`
  used_cpu_* cpu.* sys user sys_children user_children sys_main_thread user_main_thread
  * stats.* keyspace_hits keyspace_misses io_threaded_reads_processed io_threaded_writes_processed
  * net.* total_commands_processed=commands
`);
