//! How a value is written into an input deck: the part of Python's format language that fixed columns need.

use serde_json::Value as Json;

const MOST_WIDTH: usize = 999;

/// `[< or >][+ or space][0][width][.precision][e, f, g, d or s]`. The default writes a value in full.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Format {
    left: Option<bool>,
    sign: &'static str,
    zeros: bool,
    width: usize,
    precision: Option<usize>,
    style: Option<char>,
}

/// With at least two digits in the exponent, as C writes it.
fn scientific(number: f64, decimals: usize) -> (String, i32) {
    let text = format!("{number:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    (format!("{mantissa}e{exponent:+03}"), exponent)
}

/// C's `%g`.
fn general(number: f64, digits: usize) -> String {
    let digits = digits.max(1);
    let (text, exponent) = scientific(number, digits - 1);
    let fixed = (-4..digits as i32).contains(&exponent);
    let text = if fixed { format!("{number:.*}", (digits as i32 - 1 - exponent) as usize) } else { text };
    let (mantissa, rest) = text.split_at(text.find('e').unwrap_or(text.len()));
    let mantissa = if mantissa.contains('.') { mantissa.trim_end_matches('0').trim_end_matches('.') } else { mantissa };
    format!("{mantissa}{rest}")
}

impl Format {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut rest = text.strip_prefix('%').unwrap_or(text);
        let mut take = |marks: &str| {
            let mark = rest.chars().next().filter(|&mark| marks.contains(mark))?;
            rest = &rest[1..];
            Some(mark)
        };
        let left = take(if text.starts_with('%') { "-" } else { "<>" }).map(|mark| mark != '>');
        let sign = take("+ ").map_or("", |mark| if mark == '+' { "+" } else { " " });
        let zeros = take("0").is_some();
        let style = rest.chars().next_back().filter(|&style| "eEfFgGds".contains(style));
        let sizes = &rest[..rest.len() - usize::from(style.is_some())];
        let (width, precision) = sizes.split_once('.').map_or((sizes, None), |(width, digits)| (width, Some(digits)));
        let count = |digits: &str| digits.parse().ok().filter(|&count| count <= MOST_WIDTH && !digits.starts_with('+'));
        let width = if width.is_empty() { 0 } else { count(width)? };
        let precision = match precision {
            Some(digits) => Some(count(digits)?),
            None => None,
        };
        Some(Self { left, sign, zeros, width, precision, style })
    }

    fn digits(&self, value: &Json) -> Result<String, String> {
        let Some(number) = value.as_f64().filter(|_| self.style != Some('s')) else {
            return match self.style {
                None | Some('s') => Ok(value.as_str().map_or_else(|| value.to_string(), str::to_owned)),
                Some(_) => Err(format!("{value} is not a number")),
            };
        };
        let text = match (self.style.map(|style| style.to_ascii_lowercase()), self.precision) {
            (Some('d'), _) if number.fract() != 0.0 => return Err(format!("{value} is not a whole number")),
            (Some('d'), _) => format!("{number:.0}"),
            (Some('e'), digits) => scientific(number, digits.unwrap_or(6)).0,
            (Some('f'), digits) => format!("{number:.*}", digits.unwrap_or(6)),
            (Some(_), digits) | (None, digits @ Some(_)) => general(number, digits.unwrap_or(6)),
            (None, None) => self.filling(value, number),
        };
        let sign = if text.starts_with('-') { "" } else { self.sign };
        Ok(sign.to_owned() + &if self.style.is_some_and(char::is_uppercase) { text.to_uppercase() } else { text })
    }

    /// As many digits as the width has room for. A real keeps its point, without which Fortran may scale it.
    fn filling(&self, value: &Json, number: f64) -> String {
        let room = self.width.saturating_sub(if number < 0.0 { 0 } else { self.sign.len() });
        let pointed = |mut text: String| {
            if !text.contains('.') {
                text.insert(text.find('e').unwrap_or(text.len()), '.');
            }
            text
        };
        let rounded = (1..=17).rev().map(|digits| pointed(general(number, digits)));
        let fitting = [pointed(value.to_string())].into_iter().chain(rounded).find(|text| text.len() <= room);
        fitting.filter(|_| value.is_f64()).unwrap_or_else(|| value.to_string())
    }

    /// A value that is wider than its field is an error, since it would push the later columns aside.
    pub(super) fn write(&self, value: &Json) -> Result<String, String> {
        let (text, width) = (self.digits(value)?, self.width);
        let length = text.chars().count();
        // A width that not even 0 fits, as in 1.3f, is not meant as a field.
        let least = self.digits(&Json::from(0)).map_or(0, |zero| zero.len());
        if length > width && width >= least.max(2) {
            return Err(format!("{text} does not fit in {width} columns"));
        }
        Ok(match self.left.unwrap_or(value.is_string()) {
            true => format!("{text:<width$}"),
            false if self.zeros => {
                let (sign, digits) = text.split_at(usize::from(text.starts_with(['-', '+', ' '])));
                format!("{sign}{}{digits}", "0".repeat(width.saturating_sub(length)))
            }
            false => format!("{text:>width$}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn write(format: &str, value: Json) -> Result<String, String> {
        Format::parse(format).unwrap().write(&value)
    }

    #[test]
    fn values_are_written_as_python_and_c_write_them() {
        let cases = [
            ("", json!(0.1), "0.1"),
            ("10.3f", json!(-2.0 / 3.0), "    -0.667"),
            ("12.4E", json!(12345.678), "  1.2346E+04"),
            (" .2e", json!(1e-120), " 1.00e-120"),
            ("+08.2f", json!(1.5), "+0001.50"),
            ("%-6.1f", json!(2), "2.0   "),
            ("5d", json!(42), "   42"),
            ("g", json!(1234567.0), "1.23457e+06"),
            (".3g", json!(0.00012), "0.00012"),
            ("1.3f", json!(10.0), "10.000"),
            ("8", json!("oak"), "oak     "),
            (">8s", json!("oak"), "     oak"),
            ("8", json!(-1.0 / 3.0), "-0.33333"),
            ("8", json!(123456789.0), "1.23e+08"),
            ("4", json!(100.0), "100."),
        ];
        for (format, value, expected) in cases {
            assert_eq!(write(format, value).as_deref(), Ok(expected), "{format}");
        }
        assert_eq!(write("6.3f", json!(-10.0)).unwrap_err(), "-10.000 does not fit in 6 columns");
        assert!(write("d", json!(0.5)).is_err() && write("f", json!("oak")).is_err());
        assert!(["F10.3", "10.3q", "10.f", "1e9", "99999"].iter().all(|format| Format::parse(format).is_none()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_bare_width_is_filled_exactly_with_a_near_value(number in proptest::num::f64::NORMAL, width in 12..30usize) {
            let text = write(&width.to_string(), json!(number)).unwrap();
            prop_assert!(text.len() == width && text.contains('.'));
            prop_assert!((text.trim().parse::<f64>().unwrap() / number - 1.0).abs() < 1e-4);
        }
    }
}
