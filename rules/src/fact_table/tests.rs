//! Tables, from their text to facts or messages.

use super::*;
use crate::{Compiled, Term, compile};

fn sources(rules: &str, table: &str) -> [Source; 2] {
    let rules = Source::new("kb/main.rbl", format!("facts \"t.csv\".\n{rules}"));
    [rules, Source::table("kb/t.csv", table)]
}

fn facts_of(compiled: Compiled) -> Vec<String> {
    let mut facts = Vec::new();
    for predicate in compiled.program.unwrap().user.predicates {
        for args in predicate.facts.iter() {
            facts.push(Term::applied(predicate.name.clone(), args.to_vec()).to_string());
        }
    }
    facts
}

#[track_caller]
fn facts(table: &str) -> Vec<String> {
    let sources = sources("", table);
    let compiled = compile(&sources);
    assert_eq!(compiled.diagnostics.render(&sources, false), "", "{table:?}");
    facts_of(compiled)
}

fn messages(sources: &[Source]) -> String {
    compile(sources).diagnostics.render(sources, false)
}

#[test]
fn every_spelling_of_a_table_gives_the_same_facts() {
    let tables = [
        "oven,max,hall\na,1.5,north\nb,,south\n",
        "\u{feff}oven,max,hall\r\n\r\na,1.5,north\r\nb,,south",
        "oven;max;hall\na;1,5;north\nb;;south\n;;\n",
        "sep=;\noven;max;hall\na;1,5;north\nb;;south\n",
        "oven\tmax\thall\na\t1,5\tnorth\nb\t\tsouth\n",
        "oven|max|hall\na|1.5|north\nb||south\n",
        "oven , max , hall,,\n a, \"1.5\" , \"north\",,\n\"b\",\"\",south\u{a0}\nc\n",
        "Ovens,,\n# by \"hall, then, by, name\noven,max,hall\na,1.5,north\nb,,south\n",
        "Exported,today\n\noven,max,hall\na,1.5,north\nb,,south\n",
        "Ovens, by hall\noven;max;hall\na;1,5;north\nb;;south\n",
        ",max,,hall\na,1.5,,north\nb,,,south\n",
        "oven,max,hall\na,1.5,\n\u{feff}oven,max,hall\na,1.50,north\nb,,south\n",
    ];
    for table in tables {
        assert_eq!(facts(table), ["max(a, 1.5)", "hall(a, north)", "hall(b, south)"], "{table:?}");
    }
}

#[test]
fn cells_become_numbers_booleans_or_exact_text() {
    let cases = [
        ("-18", "-18"),
        ("−18", "-18"),
        ("+5", "5"),
        ("0", "0"),
        ("2.5e-1", "0.25"),
        ("1,250", "1.25"),
        ("1.234,5", "1234.5"),
        ("1,234.5", "1234.5"),
        ("1\u{a0}234,5", "1234.5"),
        ("TRUE", "true"),
        ("False", "false"),
        ("007", "'007'"),
        ("9007199254740993", "9007199254740993"),
        ("89490200001234567890", "'89490200001234567890'"),
        ("1234567890123456789012345678901234567890", "'1234567890123456789012345678901234567890'"),
        ("192.168.100.200", "'192.168.100.200'"),
        ("inf", "inf"),
        ("\"a;\"\"b\"\"\nc\"", "'a;\"b\"\\nc'"),
    ];
    for (cell, term) in cases {
        assert_eq!(facts(&format!("k;c\na;{cell}")), [format!("c(a, {term})")]);
    }
    let keys = ["c(7, x)", "c('007', x)", "c('7.0', x)", "c('#7', x)"];
    assert_eq!(facts("k,c\n7,x\n007,x\n7.0,x\n#7,x"), keys);
}

#[test]
fn a_mistake_is_reported_at_its_line_with_a_hint() {
    let cases = [
        ("", "error: this table has no header", "main.rbl:1"),
        ("oven\na\n", "error: this table has no header", "main.rbl:1"),
        ("a,5\nb,6\n", "`5` is no name for a column", "t.csv:1"),
        ("k,c,c\n", "two columns are named `c`", "t.csv:1"),
        ("k,~c\n", "cannot be named `~c`", "t.csv:1"),
        ("k,c\na,1\n\na,2\n", "the key `a` has two values of `c`", "t.csv:4"),
        ("k,c\na,1,5\nb,2,5\n", "this row has 3 cells, and the header 2", "t.csv:2"),
        ("k,c\na,x,y\n", "this row has 3 cells, and the header 2", "t.csv:2"),
        ("k,,c\na,1,2\n", "a column that has no name", "t.csv:2"),
        ("k,c\na,1\nb;2\n", "does not have the header's separator", "t.csv:3"),
        ("k,\"c\na,1\n", "this quote is never closed", "t.csv:1"),
        ("k,c\na,\"x\nb,y\n", "this quote is never closed", "t.csv:2"),
        ("k,c\na,\"x\nb,\"y\"\n", "this quote is never closed", "t.csv:2"),
        ("k,c\n,1\n", "this row has no key", "t.csv:2"),
        ("k,c\na,\"1,234\"\n", "write `1234` or `1.234`", "t.csv:2"),
        ("k,c\na,\"1,5\"\n", "write `1.5`", "t.csv:2"),
        ("k\tc\na\t1,234\n", "write `1234` or `1.234`", "t.csv:2"),
        ("k;c\na;1,234\nb;1.5\n", "write `1234` or `1.234`", "t.csv:2"),
        ("k;c\na;1.234\nb;1,5\n", "write `1234` or `1,2340`", "t.csv:2"),
        ("k;c\na;1.500\nb;900\n", "write `1500` or `1,5000`", "t.csv:2"),
        ("k|c\na|1.500\nb|1.234,5\n", "write `1500` or `1,5000`", "t.csv:2"),
        ("k;c\na;1,234,567\n", "write `1234567`", "t.csv:2"),
        ("k,c\na,1\nb,250 °C\n", "warning: `250 °C` is text", "t.csv:3"),
        ("k,c\na,1\nb,(18.5)\n", "warning: `(18.5)` is text", "t.csv:3"),
        ("k,c\na,1\nb,#REF!\n", "warning: `#REF!` is text", "t.csv:3"),
        ("k,c\na,x,y\nb,x,y\n", "warning: this row has fewer cells", "t.csv:1"),
        ("k,alert\na,1\n", "warning: this column hides the built-in `alert/2`", "t.csv:1"),
    ];
    for (table, message, place) in cases {
        let text = messages(&sources("", table));
        let is_explained = text.contains(message) && text.contains("help:");
        assert!(is_explained && text.contains(&format!("--> kb/{place}:")), "{table:?}: {text}");
    }
}

#[test]
fn a_table_that_cannot_be_read_is_the_only_error() {
    let [rules, _] = sources("hot(X) :- max(X, 1).", "");
    let sources = [rules, Source::unreadable_table("kb/t.csv", "it is gone")];
    assert_eq!(compile(&sources).diagnostics.errors(), 1);
    assert!(messages(&sources).contains("cannot read the table kb/t.csv: it is gone"));
    assert!(messages(&sources[..1]).contains("cannot read the table kb/t.csv"));
}

#[test]
fn a_table_is_found_beside_its_rule_file_and_read_once() {
    let rules = Source::new("kb/x.csv", "facts \"./t.csv\". facts '../kb/t.csv'. % facts \"no\".");
    let names: Vec<String> = tables_named_in(&rules).into_iter().map(|table| table.name).collect();
    assert_eq!(names, ["kb/t.csv", "kb/../kb/t.csv"]);
    let table = |name| Source::table(name, "k,c\na,1");
    assert_eq!(facts_of(compile(&[rules, table(&names[0]), table(&names[1])])), ["c(a, 1)"]);
}

#[test]
fn a_column_is_a_predicate_like_any_other() {
    let rules = "facts(x). 'Max temp'(b, 2). hot(X) :- 'Max temp'(X, _), empty(X, _).";
    let compiled = compile(&sources(rules, "k,Max temp,empty\na,1"));
    assert_eq!(facts_of(compiled), ["facts(x)", "'Max temp'(b, 2)", "'Max temp'(a, 1)"]);

    let attribute = "mode(a, off). start(X) :- mode(X, \"on\").";
    assert_eq!(messages(&sources(attribute, "k,mode\na,off\nb,on")), "");
    assert!(messages(&sources(attribute, "k,mode\na,on")).contains("two values for one vertex"));
}

#[test]
fn nothing_in_a_table_is_interned() {
    let program = compile(&sources("", "k,column\nkey,cell")).program.unwrap();
    let column = &program.user.predicates[program.user.find(&Term::text("column"), 2).unwrap()];
    let mut terms = column.facts.row(0).iter().chain([&column.name]);
    assert!(terms.all(|term| matches!(term, Term::Text(_))));
}

#[test]
fn no_short_table_makes_the_compiler_panic() {
    const PIECES: [&str; 8] = ["\"", ",", ";", "\n", " ", "1", "é", "\u{feff}"];
    const LENGTH: u32 = 3;
    for mut choice in 0..PIECES.len().pow(LENGTH) {
        let mut text = String::new();
        for _ in 0..LENGTH {
            text += PIECES[choice % PIECES.len()];
            choice /= PIECES.len();
        }
        for text in [format!("k,c\n{text}"), format!("k;c\na;{text}"), text] {
            let mut diagnostics = Diagnostics::default();
            if let Err(error) = columns::read(&text, 1, Span::default(), &mut diagnostics) {
                diagnostics.push(*error);
            }
            diagnostics.render(&sources("", &text), false);
        }
    }
}

#[test]
fn the_separator_or_another_cell_settles_a_point_before_three_digits() {
    for table in ["k,c\na,1.500", "k;c\na;1.500\nb;2.5", "k;c\na;1.500\nb;1,234.5"] {
        assert_eq!(facts(table)[0], "c(a, 1.5)", "{table:?}");
    }
}

#[test]
fn text_is_reported_in_a_column_that_is_used_as_numbers() {
    let warnings = |condition: &str, cell: &str| {
        let rules = format!(
            r#"unit u {{ value v on "t/{{k}}" is v. value limit from c. value same is limit.
            anomaly x when {condition}. }}"#
        );
        messages(&sources(&rules, &format!("k;c\na;{cell}\nb;{cell}")))
    };
    for cell in ["220 °C", "80%", "1 500", "220V", "1.200.000", "n/a"] {
        for condition in ["v > limit", "v - same == 0", "v in 0..limit", "avg(limit over 1m) > v"] {
            let text = warnings(condition, cell);
            let expected = format!("warning: `{cell}` is text, but the rules use the column `c`");
            assert!(text.contains(&expected) && text.contains("t.csv:2"), "{condition}: {text}");
            assert_eq!(text.matches("warning:").count(), 1, "{text}");
        }
    }
    for (condition, cell) in [
        ("v > limit", "007"),
        ("v == limit", "1A"),
        ("v != same", "12-345"),
        ("limit > \"1A\"", "2B"),
        ("v > number(limit)", "220 °C"),
    ] {
        assert_eq!(warnings(condition, cell), "", "{condition}");
    }
}
