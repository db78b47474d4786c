/** Notes every directive that nothing else reads, so that none is dropped in silence. */
import { lettersIn } from "./options.js";
import type { Site } from "./site.js";

const ofHostsAndServices = `host_name check_command check_interval retry_interval max_check_attempts check_period parents
  active_checks_enabled passive_checks_enabled check_freshness freshness_threshold event_handler event_handler_enabled
  flap_detection_enabled low_flap_threshold high_flap_threshold contacts contact_groups notifications_enabled
  notification_interval notification_period notification_options first_notification_delay`;
const ofDependencies = `host_name hostgroup_name dependent_host_name dependent_hostgroup_name inherits_parent
  dependency_period notification_failure_criteria execution_failure_criteria`;
const ofEscalations = `host_name hostgroup_name contacts contact_groups first_notification last_notification
  notification_interval escalation_period escalation_options`;

const readByType = new Map(
  Object.entries({
    host: `${ofHostsAndServices} alias address hostgroups`,
    service: `${ofHostsAndServices} service_description hostgroup_name servicegroups is_volatile`,
    hostgroup: "hostgroup_name members hostgroup_members",
    servicegroup: "servicegroup_name members servicegroup_members",
    contactgroup: "contactgroup_name members contactgroup_members",
    contact: `contact_name contactgroups email pager address1 address2 address3 address4 address5 address6
      host_notifications_enabled host_notification_period host_notification_options host_notification_commands
      service_notifications_enabled service_notification_period service_notification_options service_notification_commands`,
    command: "command_name command_line",
    hostdependency: ofDependencies,
    servicedependency: `${ofDependencies} service_description dependent_service_description servicegroup_name dependent_servicegroup_name`,
    hostescalation: ofEscalations,
    serviceescalation: `${ofEscalations} service_description servicegroup_name`,
  }).map(([type, names]) => [type, new Set(["name", "use", "register", ...names.split(/\s+/)])]),
);

/** They are about how Nagios works inside, or what its web pages show. */
const cosmetic =
  /^(alias|display_name|notes|\w+_url|\w*_image(_alt)?|[23]d_coords|retain_\w+|process_perf_data|obsess\w*|parallelize_check|failure_prediction_\w+|can_submit_commands|stalking_options)$/;

/** Each setting of the main file that changes what happens, with the value at which it does not. */
const mainSettings = new Map(
  Object.entries({
    broker_module: ["", "Modules such as Livestatus are not loaded."],
    global_host_event_handler: ["", "Give each host check an event_handler, or add a reaction."],
    global_service_event_handler: ["", "Give each check an event_handler, or add a reaction."],
    process_performance_data: ["0", "Performance data become metrics. Choose an output for them."],
    obsess_over_services: ["0", "Results are not passed on to another Nagios."],
    obsess_over_hosts: ["0", "Results are not passed on to another Nagios."],
    enable_environment_macros: ["0", "Programs get no NAGIOS_* variables. Pass what they need as arguments."],
    soft_state_dependencies: ["0", "Only a master's hard state counts, though a dependent waits for it."],
    use_aggressive_host_checking: ["0", "A host whose check is WARNING is up."],
    service_check_timeout_state: ["c", "A plugin that outlasts its timeout is CRITICAL."],
  }),
);

export function noteLeftovers(site: Site): void {
  const { notCarried, warnings } = site.report;
  for (const [name, [harmless, effect]] of mainSettings) {
    if ((site.main.get(name) ?? harmless) !== harmless) notCarried.add("the main file", `${name}: ${effect}`);
  }
  for (const name of [
    "enable_notifications",
    "enable_event_handlers",
    "execute_service_checks",
    "execute_host_checks",
  ]) {
    if (site.main.get(name) === "0")
      warnings.add("the main file", `${name} is 0, so that is off in Muster's files too.`);
  }
  const withoutEffect = new Set<string>();
  for (const [type, read] of readByType) {
    for (const object of site.all(type)) {
      for (const [key, value] of object.fields) {
        if (read.has(key) || key.startsWith("_") || value === "") continue;
        if (cosmetic.test(key)) withoutEffect.add(key === "alias" ? `the alias of a ${type}` : key);
        else notCarried.add(object.place, `The ${type} directive ${key} has no counterpart.`);
      }
    }
  }
  if (withoutEffect.size > 0) {
    const message = `Directives that change no check and no notice: ${[...withoutEffect].sort().join(", ")}.`;
    notCarried.add("the object files", message);
  }
  for (const type of ["hostextinfo", "serviceextinfo", "hostgroupescalation"]) {
    for (const { place } of site.all(type)) notCarried.add(place, `A ${type} has no counterpart.`);
  }
  for (const { object } of site.monitored()) {
    // Without the directive, Nagios notifies of everything.
    if (lettersIn(object, "notification_options")?.some((letter) => "sa".includes(letter)) ?? true) {
      notCarried.add(object.place, "No notice is sent when a downtime starts or ends.");
    }
  }
}
