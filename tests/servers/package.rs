//! The two ways to install, each tried from outside the checkout.

use std::path::Path;
use std::process::Command;

use crate::support::{Folder, finish, json_lines, repository};

#[track_caller]
fn succeed(command: &mut Command) -> String {
    let result = finish(command, b"");
    assert_eq!(result.status, Some(0), "{command:?}\n{}", result.stderr);
    result.stdout
}

fn runs_the_demo_and_a_replay(binary: &str, rules: &str) {
    let elsewhere = Folder::new();
    let run = |args: &[&str]| {
        json_lines(&succeed(
            Command::new(binary).args(args).env_clear().current_dir(elsewhere.path("")),
        ))
    };
    assert!(run(&["demo", "--once", "--json"]).iter().any(|alert| alert["name"] == "grapple"));
    let recording = elsewhere.write("log.csv", "time,topic,value\n0,plant/p1/temp,95\n20,,");
    assert_eq!(run(&["replay", rules, &recording])[0]["name"], "overheat");
}

#[test]
fn the_debian_package_installs_upgrades_and_leaves_without_touching_rules_or_state() {
    let root = Folder::new();
    let build = |revision| {
        let variables = [
            ("BINARY", env!("CARGO_BIN_EXE_knomes")),
            ("OUTPUT", &root.path("debs")),
            ("REVISION", revision),
        ];
        succeed(Command::new(repository().join("deploy/debian/build.sh")).envs(variables))
            .trim()
            .to_owned()
    };
    root.write("var/lib/dpkg/status", "");
    let dpkg = |args: &[&str]| {
        let forced = "--force-not-root,script-chrootless,depends,bad-path";
        succeed(
            Command::new("dpkg")
                .args(["--root", &root.path(""), "--log", &root.path("log"), forced])
                .args(args),
        )
    };
    let exists = |path: &str| Path::new(&root.path(path)).exists();
    dpkg(&["--install", &build("1")]);
    for path in [
        "lib/systemd/system/knomes.service",
        "usr/share/man/man1/knomes.1.gz",
        "usr/share/bash-completion/completions/knomes",
        "usr/share/doc/knomes/docs/tutorial.md",
    ] {
        assert!(exists(path), "{path}");
    }
    runs_the_demo_and_a_replay(&root.path("usr/bin/knomes"), &root.path("etc/knomes/rules"));

    let own = ["etc/knomes/rules/own.rbl", "var/lib/knomes/journal-0", "etc/knomes/knomes.toml"];
    for path in &own {
        root.write(path, "the user's");
    }
    std::fs::remove_file(root.path("etc/knomes/rules/example.rbl")).unwrap();
    let are_kept = |paths: &[&str]| {
        paths.iter().all(|it| std::fs::read(root.path(it)).unwrap() == b"the user's")
    };
    dpkg(&["--install", &build("2")]);
    assert!(are_kept(&own) && !exists("etc/knomes/rules/example.rbl"));
    dpkg(&["--remove", "knomes"]);
    assert!(are_kept(&own) && !exists("usr/bin/knomes"));
    dpkg(&["--purge", "knomes"]);
    assert!(are_kept(&own[..2]));
}

/// It installs the last commit. The build is unoptimised and shares the tests' dependencies, to save time.
#[test]
#[ignore = "it replaces the binary that other tests run, so .ci/run runs it by itself"]
fn cargo_installs_it_from_git() {
    let root = Folder::new();
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "install",
        "--locked",
        "--debug",
        "--git",
        &format!("file://{}", repository().display()),
        "knomes",
    ]);
    cargo
        .args(["--config", "profile.dev.opt-level=0", "--root", &root.path(""), "--target-dir"])
        .arg(target);
    succeed(cargo.current_dir(root.path("")));
    let rules = root.write("pumps.rbl", include_str!("../../rules/examples/pumps/pumps.rbl"));
    runs_the_demo_and_a_replay(&root.path("bin/knomes"), &rules);
}
