//! A link checker: every relative link and anchor in the repository's Markdown files resolves.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::support::{Folder, repository};

/// These hold what tools have built or downloaded.
const SKIPPED_FOLDERS: [&str; 3] = [".git", "target", "node_modules"];

fn markdown_files(top: &Path) -> Vec<PathBuf> {
    let entries = WalkDir::new(top).sort_by_file_name().into_iter();
    entries
        .filter_entry(|entry| !SKIPPED_FOLDERS.iter().any(|name| entry.file_name() == *name))
        .map(|entry| entry.unwrap().into_path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .collect()
}

/// The file's text without its fenced code blocks.
fn prose(file: &Path) -> String {
    let mut prose = String::new();
    let mut is_in_code = false;
    for line in std::fs::read_to_string(file).unwrap().lines() {
        if line.trim_start().starts_with("```") {
            is_in_code = !is_in_code;
        } else if !is_in_code {
            prose.push_str(line);
            prose.push('\n');
        }
    }
    prose
}

/// The targets of the file's inline links and images.
fn link_targets(file: &Path) -> Vec<String> {
    let mut targets = Vec::new();
    for paragraph in prose(file).split("\n\n") {
        let without_code: String = paragraph.split('`').step_by(2).collect();
        for rest in without_code.split("](").skip(1) {
            targets.push(rest.split([')', ' ']).next().unwrap().to_owned());
        }
    }
    targets
}

/// The anchors that GitHub gives to the file's headings.
fn anchors(file: &Path) -> BTreeSet<String> {
    let mut anchors = BTreeSet::new();
    for line in prose(file).lines().filter(|line| line.starts_with('#')) {
        let mut name = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        name.retain(|it| it.is_alphanumeric() || it == '-' || it == '_');
        let mut anchor = name.clone();
        let mut repeats = 0;
        while anchors.contains(&anchor) {
            repeats += 1;
            anchor = format!("{name}-{repeats}");
        }
        anchors.insert(anchor);
    }
    anchors
}

fn resolves(file: &Path, target: &str) -> bool {
    let (path, anchor) = target.split_once('#').unwrap_or((target, ""));
    let linked = if path.is_empty() { file.to_owned() } else { file.parent().unwrap().join(path) };
    linked.exists() && (anchor.is_empty() || anchors(&linked).contains(anchor))
}

/// Each broken link in the files below `top`, as `FILE: TARGET`.
fn broken_links(top: &Path) -> Vec<String> {
    let mut broken = Vec::new();
    for file in markdown_files(top) {
        for target in link_targets(&file) {
            let is_external = target.contains("://") || target.starts_with("mailto:");
            if !is_external && !resolves(&file, &target) {
                broken.push(format!("{}: {target}", file.strip_prefix(top).unwrap().display()));
            }
        }
    }
    broken
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    assert!(markdown_files(repository()).contains(&repository().join("docs/tutorial.md")));
    assert_eq!(broken_links(repository()), [""; 0]);
}

#[test]
fn a_missing_file_or_anchor_is_found() {
    let folder = Folder::new();
    folder.write("docs/b.md", "# `learn`, again\n\n# Learn again\n\n```sh\n# comment\n```\n");
    folder.write(
        "a.md",
        "# Top\n\n[`good`](docs/b.md#learn-again) [good](docs/b.md#learn-again-1) [good](#top)\n\
         `[code](none)` [outside](https://example.test) ![bad](gone.png) [bad](docs/b.md#comment)",
    );
    assert_eq!(
        broken_links(folder.path("").as_ref()),
        ["a.md: gone.png", "a.md: docs/b.md#comment"]
    );
}
