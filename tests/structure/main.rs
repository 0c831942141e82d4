//! Checks that the source tree has the structure that `ARCHITECTURE.md` describes.

#![cfg(test)]

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use imports::imported_paths;

/// Each folder may import only those before it.
const ENGINE_LAYERS: [&str; 9] =
    ["types", "solve", "compile", "order", "monitor", "shard", "runtime", "query", "profile"];
const DAEMON_LAYERS: [&str; 3] = ["settings", "runtime", "commands"];

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name();
    let paths = entries.into_iter().map(|entry| entry.unwrap().into_path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// `a/b.rs` and `a/b/mod.rs` are both the module `["a", "b"]`.
fn module_of(file: &Path, source_root: &Path) -> Vec<String> {
    let relative = file.strip_prefix(source_root).unwrap().with_extension("");
    let mut module: Vec<_> = relative.iter().map(|name| name.display().to_string()).collect();
    module.pop_if(|name| name == "mod");
    module
}

/// For each child module of `parent`, the names in `parent` that it imports.
fn imports_between_children(source: &str, parent: &[&str]) -> BTreeMap<String, BTreeSet<String>> {
    let source_root = repository().join(source);
    let mut graph: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    let child_in = |path: &[String]| {
        let (child, above) = path.get(..=parent.len())?.split_last()?;
        if above == parent { Some(child.clone()) } else { None }
    };
    for file in rust_files(&source_root) {
        let module = module_of(&file, &source_root);
        let Some(child) = child_in(&module) else { continue };
        let paths = imported_paths(&std::fs::read_to_string(&file).unwrap(), &module);
        let others = paths.iter().filter_map(|path| child_in(path)).filter(|name| *name != child);
        graph.entry(child.clone()).or_default().extend(others);
    }
    graph
}

#[track_caller]
fn assert_layers(source: &str, layers: &[&str]) {
    let mut graph = imports_between_children(source, &[]);
    graph.retain(|name, _| !["lib", "main", "deprecated"].contains(&name.as_str()));
    let modules: BTreeSet<_> = graph.keys().map(String::as_str).collect();
    assert_eq!(modules, layers.iter().copied().collect(), "every module of {source} is a layer");
    for (index, layer) in layers.iter().enumerate() {
        for import in &graph[*layer] {
            assert!(layers[..index].contains(&import.as_str()), "{source}/{layer} uses {import}");
        }
    }
}

#[track_caller]
fn assert_no_cycle(source: &str, parent: &[&str]) {
    let mut graph = imports_between_children(source, parent);
    assert!(graph.values().any(|imports| !imports.is_empty()), "{parent:?} has no imports");
    // An item of the parent could hide a cycle, because the parent imports all its children.
    for (child, imports) in &graph {
        for import in imports {
            assert!(graph.contains_key(import), "{child} uses {import} of its parent {parent:?}");
        }
    }
    while !graph.is_empty() {
        let remaining: BTreeSet<_> = graph.keys().cloned().collect();
        graph.retain(|_, imports| !imports.is_disjoint(&remaining));
        assert!(graph.len() < remaining.len(), "{parent:?} has an import cycle: {graph:#?}");
    }
}

#[test]
fn the_engines_folders_depend_one_way() {
    assert_layers("engine/src", &ENGINE_LAYERS);
    assert_no_cycle("engine/src", &["query"]);
}

#[test]
fn the_daemons_folders_depend_one_way() {
    assert_layers("daemon/src", &DAEMON_LAYERS);
    assert_no_cycle("daemon/src", &["runtime"]);
    assert_no_cycle("daemon/src", &["commands"]);
}

#[test]
fn every_module_has_a_header() {
    for folder in ["rules/src", "engine/src", "crates", "daemon/src"] {
        for file in rust_files(&repository().join(folder)) {
            let text = std::fs::read_to_string(&file).unwrap();
            assert!(text.starts_with("//! "), "{} has no header", file.display());
        }
    }
}

#[test]
fn every_path_in_the_contributors_pages_exists() {
    for page in ["ARCHITECTURE.md", "CONTRIBUTING.md"] {
        let text = std::fs::read_to_string(repository().join(page)).unwrap();
        let code_spans = text.split('`').skip(1).step_by(2);
        let paths: Vec<_> =
            code_spans.filter(|span| span.contains('/') && !span.contains(' ')).collect();
        assert!(!paths.is_empty(), "{page} names no path");
        for path in paths {
            assert!(repository().join(path).exists(), "{page} names {path}, which does not exist");
        }
    }
}
