//! Converts InfluxDB line protocol to JSON, which is what the matcher scans.
//!
//! A line is `measurement[,tag=value…] field=value[,field=value…] [timestamp]`. It becomes one flat
//! object with the tags, the fields, `measurement` and `timestamp`.

use knomes_rules::Number;

const TRUE_SPELLINGS: [&str; 5] = ["t", "T", "true", "True", "TRUE"];
const FALSE_SPELLINGS: [&str; 5] = ["f", "F", "false", "False", "FALSE"];

/// The lines that are not empty and not comments, with their numbers from 1.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let numbered = (1..).zip(text.lines().map(str::trim_ascii));
    numbered.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Converts one line. The error says what is wrong with it.
pub(crate) fn to_json(line: &str) -> Result<Vec<u8>, &'static str> {
    let mut parser = LineParser { rest: line };
    let measurement = parser.text(&[',', ' '], &[',', ' ']);
    if measurement.is_empty() {
        return Err("it has no measurement");
    }
    let mut members = String::new();
    while parser.eat(',') {
        let key = parser.key().ok_or("a tag is not `key=value`")?;
        let value = parser.text(&[',', ' '], &[',', ' ', '=']);
        members += &format!("{key}:{},", quoted(value));
    }
    parser.rest = parser.rest.trim_start_matches(' ');
    loop {
        let key = parser.key().ok_or("a field is missing, or is not `key=value`")?;
        members += &format!("{key}:{},", parser.field_value()?);
        if !parser.eat(',') {
            break;
        }
    }
    // Where a name occurs twice the last one counts, so a field called `timestamp` is not hidden.
    let timestamp = match parser.rest.strip_prefix(' ').map(|rest| rest.trim_start().parse::<i64>())
    {
        None if parser.rest.is_empty() => String::new(),
        Some(Ok(timestamp)) => format!("\"timestamp\":{timestamp},"),
        None | Some(Err(_)) => return Err("what follows its fields is not a timestamp"),
    };
    Ok(format!("{{{timestamp}{members}\"measurement\":{}}}", quoted(measurement)).into_bytes())
}

fn quoted(text: String) -> String {
    serde_json::Value::String(text).to_string()
}

struct LineParser<'a> {
    rest: &'a str,
}

impl LineParser<'_> {
    fn eat(&mut self, wanted: char) -> bool {
        let Some(rest) = self.rest.strip_prefix(wanted) else { return false };
        self.rest = rest;
        true
    }

    /// Reads up to one of `ends`. A backslash escapes itself and `escaped`, and is otherwise text.
    fn text(&mut self, ends: &[char], escaped: &[char]) -> String {
        let mut text = String::new();
        let mut chars = self.rest.chars();
        while let Some(mut c) = chars.next().filter(|c| !ends.contains(c)) {
            if c == '\\'
                && let Some(next) = chars.clone().next()
                && (next == '\\' || escaped.contains(&next))
            {
                c = next;
                chars.next();
            }
            text.push(c);
            self.rest = chars.as_str();
        }
        text
    }

    /// Reads a key and its `=`, and returns the key as JSON.
    fn key(&mut self) -> Option<String> {
        const SPECIAL: &[char] = &[',', ' ', '='];
        let key = self.text(SPECIAL, SPECIAL);
        if !key.is_empty() && self.eat('=') { Some(quoted(key)) } else { None }
    }

    /// Reads a field's value, and returns it as JSON.
    fn field_value(&mut self) -> Result<String, &'static str> {
        if self.eat('"') {
            let text = self.text(&['"'], &['"']);
            return if self.eat('"') { Ok(quoted(text)) } else { Err("a quote is never closed") };
        }
        let (word, rest) =
            self.rest.split_at(self.rest.find([',', ' ']).unwrap_or(self.rest.len()));
        self.rest = rest;
        let json = match word {
            _ if TRUE_SPELLINGS.contains(&word) => Some("true".into()),
            _ if FALSE_SPELLINGS.contains(&word) => Some("false".into()),
            _ if let Some(digits) = word.strip_suffix('i') => {
                digits.parse().ok().map(|int: i64| int.to_string())
            }
            _ if let Some(digits) = word.strip_suffix('u') => {
                digits.parse().ok().map(|int: u64| int.to_string())
            }
            _ if word.parse::<f64>().is_err() => None,
            _ if Number::parse(word).is_some() => Some(word.into()),
            // As in JSON, `nan` and `inf` make only their own field unknown.
            _ => Some("null".into()),
        };
        json.ok_or("a field's value is not a number, a boolean or a text in double quotes")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json(line: &str) -> String {
        String::from_utf8(to_json(line).unwrap()).unwrap()
    }

    #[test]
    fn every_type_of_field_is_read() {
        assert_eq!(
            json(
                r#"m,host=a a=-1.5e3,b=-3i,c=18446744073709551615u,d=T,e=false,f="x, y=z",g=NaN 17"#
            ),
            r#"{"timestamp":17,"host":"a","a":-1.5e3,"b":-3,"c":18446744073709551615,"d":true,"#
                .to_owned()
                + r#""e":false,"f":"x, y=z","g":null,"measurement":"m"}"#
        );
    }

    #[test]
    fn each_element_has_its_own_escapes() {
        assert_eq!(
            json(r#"a\ b\,c\=,k\=\ =v\,\ \=\x\\ "f\ "="\"\\\,é""#),
            r#"{"k= ":"v, =\\x\\","\"f \"":"\"\\\\,é","measurement":"a b,c\\="}"#
        );
    }

    #[test]
    fn comments_and_empty_lines_are_skipped() {
        let found: Vec<_> = lines("# note\r\n\r\n a v=1 \r\nb v=2").collect();
        assert_eq!(found, [(3, "a v=1"), (4, "b v=2")]);
    }

    #[test]
    fn a_bad_line_is_refused() {
        let bad = [
            "m",
            "m,t=1",
            ",t=1 v=1",
            "m,t v=1",
            "m v",
            "m v=",
            "m =1",
            "m v=1,",
            "m v=on",
            "m v=1.5i",
            "m v=-1u",
            "m v=\"x",
            "m v=\"x\"y",
            "m v=1 soon",
            "m v=1 1 2",
            "m\\",
        ];
        for line in bad {
            assert!(to_json(line).is_err(), "{line}");
        }
    }
}
