//! Formats terms in the syntax that the parser reads.

use std::fmt::{self, Debug, Display, Formatter, Write};

use super::{Shape, Term};

impl Term {
    /// Formats the term like `to_string`, except that an atom by itself gets no quotes.
    pub fn to_plain_string(&self) -> String {
        self.as_str().map_or_else(|| self.to_string(), str::to_owned)
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Term::Atom(_) | Term::Text(_) => write_atom(f, self.as_str().unwrap_or_default()),
            Term::Int(int) => write!(f, "{int}"),
            Term::Float(float) => write!(f, "{float:?}"),
            Term::Var(variable) => write!(f, "_{variable}"),
            Term::Compound(compound) => {
                let (open, close) = match &compound.shape {
                    Shape::Named(name) => {
                        Display::fmt(name, f)?;
                        ('(', ')')
                    }
                    Shape::List | Shape::OpenList => ('[', ']'),
                };
                f.write_char(open)?;
                for (index, arg) in compound.args.iter().enumerate() {
                    let is_rest =
                        compound.shape == Shape::OpenList && index + 1 == compound.args.len();
                    if index > 0 {
                        f.write_str(if is_rest { " | " } else { ", " })?;
                    }
                    Display::fmt(arg, f)?;
                }
                f.write_char(close)
            }
        }
    }
}

impl Debug for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

fn write_atom(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    if text.starts_with(char::is_lowercase) && text.chars().all(|c| c.is_alphanumeric() || c == '_')
    {
        return f.write_str(text);
    }
    f.write_char('\'')?;
    for c in text.chars() {
        match c {
            '\'' | '\\' => write!(f, "\\{c}")?,
            '\n' => f.write_str("\\n")?,
            '\r' => f.write_str("\\r")?,
            '\t' => f.write_str("\\t")?,
            _ if c.is_control() => write!(f, "\\u{:04x}", u32::from(c))?,
            _ => f.write_char(c)?,
        }
    }
    f.write_char('\'')
}
