//! The files in `deploy`, against a real Prometheus.

use std::process::{Command, Stdio};

use serde_json::Value;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;
use crate::support::{CommandResult, Folder, finish, repository};
use crate::{Process, eventually, free_port};

fn tool(call: &str, input: &str) -> CommandResult {
    let (program, args) = call.split_once(' ').unwrap();
    finish(
        Command::new(program).args(args.split(' ')).current_dir(repository().join("deploy")),
        input.as_bytes(),
    )
}

#[test]
fn the_settings_and_the_rules_pass_their_tools() {
    for call in [
        "promtool check config prometheus/prometheus.yml",
        "promtool test rules prometheus/rules.test.yml",
        "amtool check-config container/alertmanager.yml",
    ] {
        let result = tool(call, "");
        assert_eq!(result.status, Some(0), "{result:?}");
    }
}

#[test]
fn a_scrape_passes_promtool_and_answers_every_query_of_the_dashboard() {
    let mut broker = Mosquitto::stopped();
    let folder = Folder::new();
    let promised = std::fs::read_to_string(repository().join("deploy/mosquitto.conf")).unwrap();
    broker.start(&format!(
        "allow_anonymous true\npersistence_location {}\n{promised}",
        folder.path("")
    ));
    let daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    let device = broker.device();
    let checked = tool("promtool check metrics", &daemon.get("/metrics").1);
    assert_eq!((checked.status, &*checked.stderr), (Some(0), ""));

    let read =
        |name: &str| std::fs::read_to_string(repository().join("deploy").join(name)).unwrap();
    let settings = read("prometheus/prometheus.yml")
        .replace("15s", "1s")
        .replace("knomes:9857", &daemon.address);
    let settings = settings.replace("alertmanager:9093", &format!("127.0.0.1:{}", free_port()));
    folder.write("rules.yml", read("prometheus/rules.yml"));
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = Command::new("prometheus");
    command.args([
        "--config.file",
        &folder.write("prometheus.yml", settings),
        "--web.listen-address",
        &address,
    ]);
    let _server = Process(
        command
            .args(["--storage.tsdb.path", &folder.path("data")])
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );

    let dashboard: Value = serde_json::from_str(&read("grafana/dashboard.json")).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries: Vec<_> = targets.map(|target| target["expr"].as_str().unwrap()).collect();
    assert!(queries.len() > 15);
    for query in
        queries.iter().map(|it| it.replace("$job", "knomes").replace("$__rate_interval", "1m"))
    {
        eventually(&query, || {
            device.publish("v/a/temp", "20");
            let asked = finish(
                Command::new("promtool").args([
                    "query",
                    "instant",
                    &format!("http://{address}"),
                    &query,
                ]),
                b"",
            );
            asked.stdout.contains("=> ") && !asked.stdout.contains("NaN")
        });
    }
}
