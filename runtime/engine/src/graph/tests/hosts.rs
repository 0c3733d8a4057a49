use super::*;

fn hosted(hosts: &str) -> String {
    format!(
        "{SLAM}hosts:\n  robot: {{ connect: tcp/desk:1, zenoh: {{ mode: client }} }}\n  desk: {{ {hosts} }}\n"
    )
}

#[test]
fn nodes_go_to_their_host_or_the_default_and_are_written_back_so() {
    let plan = plan(&hosted("default: true, listen: [tcp/a:1], wait_s: 5"), &["source.host=robot"]);
    let host = |name| &plan.hosts[node(&plan, name).host];
    assert_eq!((&*host("source").name, &*host("fusion").name, host("fusion").wait_s), ("robot", "desk", 5.0));
    assert_eq!(host("source").network["zenoh"]["mode"], "client");
    assert_same(&plan, &super::plan(&plan.to_yaml(), &[]));
    assert!(plan.warnings().is_empty() && plan.to_mermaid().contains("on robot"));
}

#[test]
fn a_cut_through_a_cycle_is_warned_of_unless_its_delay_is_long() {
    let warnings = |delay: &str| plan(&hosted("default: true"), &["tracker.host=robot", delay]).warnings();
    let short = warnings("tracker.inputs.model.delay=3");
    assert!(short[0].contains("only 3: fusion on desk -> tracker on robot -> fusion on desk"), "{short:?}");
    assert!(warnings("tracker.inputs.model.delay=4").is_empty());
}

#[test]
fn mistakes_about_hosts_are_pointed_at() {
    let refused = |hosts, flags, parts: &[&str]| assert_refused(check(&hosted(hosts), flags), parts);
    refused("default: true", &["source.host=robto"], &["did you mean `robot`"]);
    refused("default: true, lisen: tcp/a:1", &[], &["did you mean `listen`"]);
    refused("default: true, listen: 7447", &[], &["an endpoint must be text"]);
    refused("default: true, timeout_s: 0", &[], &["from 1 to 86400"]);
    refused(
        "",
        &["source.host=robot", "tracker.host=desk", "loops.host=desk"],
        &["node `fusion` has no host"],
    );
    assert_refused(check(SLAM, &["source.host=robot"]), &["there are no hosts"]);
}
