//! The arguments of a `once` objective, with `{name}` standing for a variable's value.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::problem::Space;

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    text: String,
    pieces: Vec<Piece>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Literal(String),
    Variable(usize),
    /// `{x}` as a whole argument: every value, each an argument of its own.
    Point,
}

impl Template {
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The whole argument, if no variable is in it.
    pub fn literal(&self) -> Option<&str> {
        if let [Piece::Literal(text)] = &self.pieces[..] { Some(text) } else { None }
    }

    pub(crate) fn parse_all(words: &[String], space: &Space) -> Result<Vec<Self>> {
        let names = space.variables().iter().enumerate().map(|(index, variable)| (variable.name(), index)).collect();
        words.iter().map(|word| Self::parse(word, &names, space)).collect()
    }

    /// Braces that cannot be a placeholder stay as they are, so that shell and awk scripts need no escapes.
    fn parse(text: &str, names: &HashMap<&str, usize>, space: &Space) -> Result<Self> {
        if text == "{x}" && !names.contains_key("x") {
            return Ok(Self { text: text.into(), pieces: vec![Piece::Point] });
        }
        let is_word =
            |name: &str| name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let (mut pieces, mut literal, mut rest) = (Vec::new(), String::new(), text);
        while let Some((before, after)) = rest.split_once('{') {
            literal.push_str(before);
            let escaped = after.strip_prefix('{').and_then(|inner| inner.split_once("}}"));
            rest = match (escaped, after.split_once('}')) {
                (Some((name, tail)), _) if is_word(name) || names.contains_key(name) => {
                    literal.push_str(&format!("{{{name}}}"));
                    tail
                }
                (_, Some((name, tail))) if names.contains_key(name) => {
                    pieces.extend([Piece::Literal(std::mem::take(&mut literal)), Piece::Variable(names[name])]);
                    tail
                }
                (_, Some((name, _))) if is_word(name) && !literal.ends_with('$') => {
                    let known: Vec<_> = space.variables().iter().take(50).map(|variable| variable.name()).collect();
                    return Err(Error::unknown("variable", name, &known)
                        .at(format!("in {text:?} (write {{{{{name}}}}} for plain braces)")));
                }
                _ => {
                    literal.push('{');
                    after
                }
            };
        }
        pieces.push(Piece::Literal(literal + rest));
        Ok(Self { text: text.into(), pieces })
    }
}
