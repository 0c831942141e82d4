//! What `knomes run` refuses to start with.

use crate::support::{CommandResult, Folder, finish, knomes, run};

fn with_file(settings: &str) -> CommandResult {
    run(&["run", "--config", &Folder::new().write("knomes.toml", settings)])
}

fn with_variable(name: &str, value: &str) -> CommandResult {
    finish(knomes(&["run"]).env(name, value), b"")
}

#[test]
fn an_unknown_setting_is_an_error() {
    with_file("brokr = 'x'").fails_with(1, "unknown setting `brokr`; did you mean `broker`?");
    with_file("[mqtt]\nshards = 2")
        .fails_with(1, "unknown setting `mqtt.shards`; did you mean `shards`?");
    with_file("[extras]").fails_with(1, "unknown setting `extras`");
    with_variable("KNOMES_SHARD", "2").fails_with(1, "did you mean `KNOMES_SHARDS`?");
    run(&["run", "--shard", "2"]).fails_with(2, "--shards");
}

#[test]
fn a_bad_value_is_named_with_its_source() {
    with_file("shards = 1.6").fails_with(1, "knomes.toml: `1.6` is not a whole number");
    with_file("shards = [1]").fails_with(1, "it takes one value");
    with_file("\nshards = ").fails_with(1, "line 2");
    with_file("[mqtt]\nkeep_alive_seconds = 1").fails_with(1, "`mqtt.keep_alive_seconds`");
    with_file("[mqtt]\npassword = 'x'").fails_with(1, "`mqtt.username` is not");
    with_variable("KNOMES_ALERTS_TOPIC", "a/#")
        .fails_with(1, "`alerts.topic` from KNOMES_ALERTS_TOPIC");
    run(&["run", "--listen", "9000"]).fails_with(1, "`listen` from --listen");
    run(&["run", "--config", "absent.toml"]).fails_with(1, "cannot read absent.toml");
}

#[test]
fn an_error_does_not_repeat_a_password() {
    let unquoted = with_file("[mqtt]\npassword = secret");
    unquoted.fails_with(1, "line 2");
    assert!(!unquoted.stderr.contains("secret"));
    let result = run(&["run", "--broker", "ftp://user:secret@127.0.0.1"]);
    result.fails_with(1, "the scheme `ftp` is not supported");
    assert!(!result.stderr.contains("secret"));
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let folder = Folder::new();
    let file = folder.write("knomes.toml", "rules = 'in-file'");
    let start = |flags: &[&str], variables: &[(&str, &str)]| {
        finish(
            knomes(&["run"])
                .args(flags)
                .env("KNOMES_CONFIG", &file)
                .envs(variables.iter().copied()),
            b"",
        )
    };
    start(&[], &[]).fails_with(1, &format!("rules at {}:", folder.path("in-file")));
    start(&[], &[("KNOMES_RULES", "in-variable")]).fails_with(1, "rules at in-variable:");
    start(&["--rules", "in-flag"], &[("KNOMES_RULES", "in-variable")])
        .fails_with(1, "rules at in-flag:");
}

#[test]
fn bad_rules_or_a_busy_port_end_the_start() {
    run(&["run"]).fails_with(1, "no rules: give --rules");
    run(&["run", "--rules", "tests/diagnostics/declarations.rbl"])
        .fails_with(1, "did you mean `state`?");
    run(&["run", "--rules", &Folder::new().write("r.rbl", "a(b).")])
        .fails_with(1, "the rules listen to no topic");
    finish(
        knomes(&["run", "--rules", "rules/examples/pumps"]).env("KNOMES_ALERTS_TOPIC", "plant"),
        b"",
    )
    .fails_with(1, "are ignored");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    run(&["run", "--rules", "rules/examples/pumps", "--listen", &address])
        .fails_with(1, "cannot listen on");
}

#[test]
fn the_settings_file_that_ships_is_valid_with_every_line_switched_on() {
    let shipped =
        std::fs::read_to_string(crate::support::repository().join("deploy/knomes.toml")).unwrap();
    let file = Folder::new();
    let path = file.write("knomes.toml", shipped.replace("\n#", "\n").replace("\n ", "\n# "));
    run(&["run", "--config", &path, "--rules", "absent"])
        .fails_with(1, "cannot read the rules at absent");
}
