//! `learn --graph`: which signal drives which, as people who know the machine have drawn it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::names;
use super::shapes::Plant;
use knomes_logging::warn;
use knomes_recording::Splitter;

const MAX_FILE_BYTES: usize = 16 << 20;
const CAUSE_WORDS: [&str; 5] = ["source", "from", "cause", "src", "parent"];
const EFFECT_WORDS: [&str; 5] = ["target", "to", "effect", "dst", "child"];
/// Of the parts upstream that send nothing, a rule names the nearest.
const MAX_SILENT_PARTS: usize = 8;

pub(super) struct Table {
    name: String,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub(super) fn read(path: &Path) -> Result<Table> {
        let (text, name) =
            (knomes_text::read_file(path, MAX_FILE_BYTES)?, path.display().to_string());
        let mut lines =
            (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).peekable();
        let (_, first) = lines.peek().with_context(|| format!("{name} is empty"))?;
        let (mut splitter, mut rows) = (Splitter::fitting(first.as_bytes()), Vec::new());
        while let Some((number, line)) = lines.next() {
            let mut row = line.to_owned();
            while !splitter.split(row.as_bytes()) {
                let more = lines.next().filter(|_| row.len() < 1 << 16);
                row += more.with_context(|| format!("{name}:{number}: a quote is never closed"))?.1;
            }
            ensure!(
                splitter.count >= 2,
                "{name}:{number}: an edge needs two cells, a cause and an effect"
            );
            rows.push(splitter.cells());
        }
        Ok(Table { name, rows })
    }

    /// Of the columns whose heading has one of the words, the one that names most known signals.
    fn column(&self, words: [&str; 5], known: &dyn Fn(&str) -> bool) -> Option<usize> {
        let is_headed = |column: &usize| {
            names::words(&self.rows[0][*column]).iter().any(|word| words.contains(&&**word))
        };
        let hits = |column: &usize| {
            self.rows.iter().filter(|row| row.get(*column).is_some_and(|cell| known(cell))).count()
        };
        (0..self.rows[0].len())
            .rev()
            .filter(|column| is_headed(column) && !known(&self.rows[0][*column]))
            .max_by_key(hits)
    }
}

/// A node that is a channel goes by the name of its part.
#[derive(Default)]
pub(super) struct Graph {
    causes: BTreeMap<String, BTreeSet<String>>,
    heard: BTreeSet<String>,
}

impl Graph {
    pub(super) fn new(table: &Table, plant: &Plant) -> Result<Graph> {
        let heard = BTreeSet::from_iter(plant.channels.iter().map(|channel| channel.part.clone()));
        // A signal may be named by its topic, by its part, or by the last level of that.
        let mut parts = BTreeMap::from_iter(
            heard.iter().flat_map(|part| Some((part.rsplit('/').next()?, part))),
        );
        parts.extend(heard.iter().map(|part| (&**part, part)));
        let part = |name: &str| {
            parts
                .get(name)
                .copied()
                .or(plant.route(name).map(|route| &plant.channels[route.channel].part))
        };
        let is_known = |name: &str| part(name).is_some();
        let headed =
            table.column(CAUSE_WORDS, &is_known).zip(table.column(EFFECT_WORDS, &is_known));
        let (mut causes, (from, to)) =
            (BTreeMap::<_, BTreeSet<_>>::new(), headed.unwrap_or((0, 1)));
        for row in &table.rows[usize::from(headed.is_some())..] {
            let node = |column| {
                row.get(column)
                    .filter(|name: &&String| !name.is_empty())
                    .map(|name| part(name).unwrap_or(name).clone())
            };
            if let Some((cause, effect)) = node(from).zip(node(to)) {
                causes.entry(effect).or_default().insert(cause);
            }
        }
        let mut nodes = causes.keys().chain(causes.values().flatten());
        ensure!(
            nodes.any(|node| heard.contains(node)),
            "{} names no signal of the recordings; a row is a cause and an effect, each spelt as its topic is, in the same letter case",
            table.name
        );
        let graph = Graph { causes, heard };
        let reached = graph
            .heard
            .iter()
            .flat_map(|part| graph.upstream(part, |it| !graph.heard.contains(it)));
        let reached = BTreeSet::from_iter(
            reached.map(|(node, _)| node).chain(graph.heard.iter().map(String::as_str)),
        );
        let strays = Vec::from_iter(
            graph.causes.keys().map(String::as_str).filter(|node| !reached.contains(node)),
        );
        if !strays.is_empty() {
            warn(format_args!(
                "{}: these lead to no signal of the recordings: {}",
                table.name,
                knomes_text::truncate(&strays.join(", "), 300)
            ));
        }
        Ok(graph)
    }

    /// Nearest first, each with the node that it drives. It goes on only through nodes that `passes`.
    fn upstream<'a>(
        &'a self,
        of: &'a str,
        passes: impl Fn(&str) -> bool,
    ) -> Vec<(&'a str, &'a str)> {
        let (mut found, mut seen, mut queue) =
            (Vec::new(), BTreeSet::from([of]), VecDeque::from([of]));
        while let Some(node) = queue.pop_front() {
            for cause in self.causes.get(node).into_iter().flatten() {
                if passes(cause) && seen.insert(cause) {
                    found.push((&**cause, node));
                    queue.push_back(cause);
                }
            }
        }
        found
    }

    /// From the cause up to the effect, without the effect. Empty if there is no way.
    pub(super) fn path<'a>(&'a self, cause: &str, effect: &'a str) -> Vec<&'a str> {
        let drives = BTreeMap::from_iter(self.upstream(effect, |_| true));
        let steps = std::iter::successors(drives.get_key_value(cause), |(_, next)| {
            drives.get_key_value(*next)
        });
        steps.map(|(node, _)| *node).collect()
    }

    /// What drives this part and sends nothing, so that only this part can show its failure.
    pub(super) fn silent_causes<'a>(&'a self, part: &'a str) -> impl Iterator<Item = &'a str> {
        let silent = self.upstream(part, |node| !self.heard.contains(node));
        silent.into_iter().take(MAX_SILENT_PARTS).rev().map(|(node, _)| node)
    }
}
