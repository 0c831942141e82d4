//! Tests of `knomes check`.

use crate::support::{Folder, files_below, repository, run};

/// Each bad file lies beside the messages that it must give. `UPDATE=1` writes them anew.
#[test]
fn messages_are_as_recorded() {
    let files = files_below(&repository().join("tests/diagnostics"), ".rbl");
    assert!(!files.is_empty());
    for file in files {
        let result = run(&["check", file.strip_prefix(repository()).unwrap().to_str().unwrap()]);
        if std::env::var_os("UPDATE").is_some() {
            std::fs::write(file.with_extension("stderr"), &result.stderr).unwrap();
        }
        assert_eq!(result.stderr, std::fs::read_to_string(file.with_extension("stderr")).unwrap());
        assert_eq!(result.status, Some(result.stderr.contains("error: ").into()));
    }
}

#[test]
fn every_example_is_free_of_errors_and_warnings() {
    for example in std::fs::read_dir(repository().join("rules/examples")).unwrap() {
        let result = run(&["check", example.unwrap().path().to_str().unwrap()]);
        assert_eq!((result.status, result.stderr.as_str()), (Some(0), ""));
    }
}

#[test]
fn the_expansion_is_facts_that_can_be_read_back() {
    let expansion = run(&["check", "rules/examples/pumps", "--expand"]).stdout;
    assert!(expansion.contains("\ncovers(unit(pump), valve, coil).\n"), "{expansion}");
    let facts = expansion.lines().count();
    assert!(
        run(&["check", &Folder::new().write("facts.rbl", expansion)])
            .stdout
            .contains(&format!("({facts} facts)"))
    );
}

#[test]
fn a_folder_is_read_in_path_order_without_hidden_files_and_backups() {
    let folder = Folder::new();
    folder.write("a/first.rbl", r#"state a on "a" when value."#);
    folder.write("b.rbl", "state b when a.");
    for junk in [".hidden.rbl", ".git/x.rbl", "b.rbl~", "#b.rbl#", "b.rbl.bak", "notes.txt"] {
        folder.write(junk, "not rules");
    }
    std::os::unix::fs::symlink("nowhere", folder.path(".#b.rbl")).unwrap();
    assert!(run(&["check", &folder.path("")]).stdout.ends_with("ok (2 declarations)\n"));
}

#[test]
fn files_are_read_as_editors_save_them() {
    let rules = "% Kühlung\nevent e on \"tür\".\nanomaly a when e.\n";
    let utf16 = |mark: &[u8]| {
        [mark, &rules.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()].concat()
    };
    let folder = Folder::new();
    let plain = run(&["check", "--expand", &folder.write("r.rbl", rules)]).stdout;
    for saved in [
        format!("\u{feff}{rules}").into(),
        rules.replace('\n', "\r\n").into(),
        rules.replace('\n', "\r").into(),
        utf16(b"\xff\xfe"),
        utf16(b""),
    ] {
        assert_eq!(run(&["check", "--expand", &folder.write("r.rbl", saved)]).stdout, plain);
    }
    run(&["check", &folder.write("r.rbl", b"\n% K\xfchlung")]).fails_with(1, "line 2 is not UTF-8");
}

#[test]
fn wrong_rules_exit_with_1_and_wrong_calls_with_2() {
    run(&["check", "absent.rbl"]).fails_with(1, "cannot read the rules at absent.rbl");
    run(&["check", &Folder::new().path("")]).fails_with(1, "there is no .rbl file");
    run(&["check"]).fails_with(2, "<KB>");
    run(&["replay", "a", "b", "--shards", "0"]).fails_with(2, "not a whole number from 1 to 256");
}

#[test]
fn nesting_meets_a_limit_and_not_the_end_of_the_stack() {
    let folder = Folder::new();
    let shapes = [
        ("p(", "f(", "a"),
        ("p :- ", "(", "q"),
        ("p :- ", "q | ", "q"),
        ("p(", "1 + ", "1"),
        ("event e on \"t\" when ", "not ", "a"),
        ("state s when ", "(", "a"),
    ];
    for (start, again, end) in shapes {
        let rules = format!("{start}{}{end}.", again.repeat(5_000));
        run(&["check", &folder.write("deep.rbl", rules)]).fails_with(1, "nest more than 100 deep");
    }
}

#[test]
fn no_damage_to_a_rule_file_makes_the_compiler_panic() {
    let mut files = files_below(&repository().join("rules"), ".rbl");
    files.extend(files_below(&repository().join("tests/diagnostics"), ".rbl"));
    let texts: Vec<Vec<char>> =
        files.iter().map(|file| std::fs::read_to_string(file).unwrap().chars().collect()).collect();
    let mut rng = fastrand::Rng::with_seed(3);
    let mut refused = 0;
    for _ in 0..600 {
        let mut text = rng.choice(&texts).unwrap().clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..text.len());
            let stray = rng.choice(".,'\"`\\()[]{}<>|-%/*0é \n\t".chars().collect::<Vec<_>>());
            text.splice(at..(at + rng.usize(..6)).min(text.len()), stray);
        }
        text.truncate(rng.usize(..text.len() * 3));
        let sources = [knomes_rules::Source::new("damaged.rbl", text.iter().collect::<String>())];
        let compiled = knomes_rules::compile(&sources);
        knomes_rules::lint(&sources).render(&sources, false);
        match compiled.program {
            Some(program) => {
                knomes_engine::Rulebook::new(program).unwrap();
            }
            None => {
                if compiled.diagnostics.render(&sources, false).contains("--> damaged.rbl:") {
                    refused += 1;
                }
            }
        }
    }
    assert!(refused > 400, "only {refused} were refused with a place");
}

#[test]
fn the_network_is_drawn_in_both_notations() {
    let draw = |notation| run(&["check", "rules/examples/pumps", "--graph", notation]).stdout;
    let dot = draw("dot");
    let mermaid = draw("mermaid");
    let id = |label: &str| {
        let line =
            dot.lines().find(|line| line.contains(&format!("[label=\"{label}\", shape"))).unwrap();
        line.split_whitespace().next().unwrap()
    };
    for (from, to, label) in [
        ("state maintenance", "script startup", "in not"),
        ("state open", "script startup", "step 2"),
        ("born", "script alive", "step 1"),
        ("valve", "state open", "drive"),
        ("valve", "coil", "covers"),
        ("anomaly overheat", "bearing", "suspects"),
    ] {
        assert!(dot.contains(&format!("{} -> {} [label=\"{label}\"];", id(from), id(to))), "{dot}");
        assert!(
            mermaid.contains(&format!("{} -->|\"{label}\"| {}\n", id(from), id(to))),
            "{mermaid}"
        );
    }
    assert!(mermaid.contains("[/\"plant/{pump}/#35;\"/]"), "{mermaid}");
}

#[test]
fn windows_and_schedules_are_drawn_between_what_they_read_and_their_users() {
    let rules = r#"
        value load on "load" is value.
        context day during "06:00-18:00".
        anomaly heavy in day when avg(load over 1m) > previous(load) per load."#;
    let dot = run(&["check", &Folder::new().write("r.rbl", rules), "--graph"]).stdout;
    let id = |label: &str| {
        let line = dot.lines().find(|line| line.contains(&format!("=\"{label}\", shape"))).unwrap();
        line.split_whitespace().next().unwrap()
    };
    let edges = [
        ("load", "value load", ""),
        ("value load", "avg(load over 1m)", ""),
        ("avg(load over 1m)", "anomaly heavy", ""),
        ("value load", "anomaly heavy", "previous"),
        ("value load", "anomaly heavy", "per"),
        ("06:00-18:00 UTC", "context day", ""),
        ("context day", "anomaly heavy", "in"),
    ];
    for (from, to, label) in edges {
        assert!(dot.contains(&format!("{} -> {} [label=\"{label}\"];", id(from), id(to))), "{dot}");
    }
    assert_eq!(dot.matches(" -> ").count(), edges.len(), "{dot}");
}

#[test]
fn sound_rules_give_no_warning() {
    let result = run(&["check", "tests/diagnostics/sound.rbl"]);
    assert_eq!((result.status, result.stderr.as_str()), (Some(0), ""));
}

#[test]
fn a_column_is_not_missed_again_if_its_facts_did_not_parse() {
    for broken in
        ["facts limits.csv.", "fact \"limits.csv\".", "facts \"absent.csv\".", "most(a, ."]
    {
        let rules = format!("{broken}\nvalue limit from most.");
        run(&["check", &Folder::new().write("r.rbl", rules)]).fails_with(1, "have 1 error");
    }
}

#[test]
fn a_long_chain_of_values_needs_no_deep_stack() {
    const LENGTH: usize = 3_000;
    const STACK_BYTES: usize = 256 * 1024;
    let mut rules = String::from("value v0 on \"t\" is a.\n");
    for link in 1..=LENGTH {
        let last = link - 1;
        rules += &format!("value v{link} is previous(v{last}) + avg(v{last} over 1m).\n");
    }
    rules += &format!("anomaly high when v{LENGTH} > 1.");
    let check = move || {
        let sources = [knomes_rules::Source::new("chain.rbl", rules)];
        assert!(knomes_rules::compile(&sources).program.is_some());
        assert_eq!(knomes_rules::lint(&sources).warnings(), 0);
    };
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(check).unwrap().join().unwrap();
}

#[test]
fn completions_and_the_man_page_have_every_command() {
    for call in
        [&["completions", "bash"][..], &["completions", "zsh"], &["completions", "fish"], &["man"]]
    {
        let text = run(call).stdout;
        assert!(
            ["learn", "junit", "against", "duration"].iter().all(|word| text.contains(word)),
            "{call:?}"
        );
    }
}
