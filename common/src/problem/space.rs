//! Variables as users state them, and their coordinates as the swarm sees them.

use std::collections::HashSet;

use serde_json::Value as Json;

use crate::error::Result;
use crate::refuse;
use crate::text::exact;

/// Differences of bounds are multiplied by the learning rates, which must not overflow.
const LARGEST_REAL: f64 = 1e300;
/// Whole numbers up to here, and the halves between them, are exact in a double.
const LARGEST_INTEGER: f64 = 1e15;

/// One named parameter of a problem.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub(crate) name: String,
    pub(crate) domain: Domain,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Domain {
    Real { low: f64, high: f64 },
    Log { low: f64, high: f64 },
    Integer { low: f64, high: f64 },
    Binary,
    Choice(Vec<Json>),
}

impl Variable {
    /// A real number from `low` to `high`, both included.
    pub fn real(name: impl Into<String>, low: f64, high: f64) -> Self {
        Self { name: name.into(), domain: Domain::Real { low, high } }
    }

    /// A positive real number, searched on a logarithmic scale.
    pub fn log(name: impl Into<String>, low: f64, high: f64) -> Self {
        Self { name: name.into(), domain: Domain::Log { low, high } }
    }

    /// A whole number from `low` to `high`, both included.
    pub fn integer(name: impl Into<String>, low: i64, high: i64) -> Self {
        Self { name: name.into(), domain: Domain::Integer { low: low as f64, high: high as f64 } }
    }

    /// 0 or 1.
    pub fn binary(name: impl Into<String>) -> Self {
        Self { name: name.into(), domain: Domain::Binary }
    }

    /// One of `count` alternatives. The objective sees its index, from 0.
    pub fn choice(name: impl Into<String>, count: u32) -> Self {
        Self::integer(name, 0, i64::from(count) - 1)
    }

    /// The name that the variable was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The least and greatest value; a choice's values are its indices.
    pub(crate) fn bounds(&self) -> (f64, f64) {
        match self.domain {
            Domain::Real { low, high } | Domain::Log { low, high } | Domain::Integer { low, high } => (low, high),
            Domain::Binary => (0.0, 1.0),
            Domain::Choice(ref values) => (0.0, values.len() as f64 - 1.0),
        }
    }

    /// The interval that a particle moves in. Each whole number owns a cell of width 1, so the ends are not rarer.
    pub(crate) fn coordinates(&self) -> (f64, f64) {
        let (low, high) = self.bounds();
        match self.domain {
            Domain::Real { .. } | Domain::Binary => (low, high),
            Domain::Log { .. } => (libm::log(low), libm::log(high)),
            Domain::Integer { .. } | Domain::Choice(_) => (low - 0.5, high + 0.5),
        }
    }

    pub(crate) fn is_binary(&self) -> bool {
        self.domain == Domain::Binary
    }

    fn is_whole(&self) -> bool {
        !matches!(self.domain, Domain::Real { .. } | Domain::Log { .. })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let (low, high) = self.bounds();
        let bounds = || format!("bounds [{}, {}]", exact(low), exact(high));
        let largest = if self.is_whole() { LARGEST_INTEGER } else { LARGEST_REAL };
        match self.domain {
            Domain::Choice(ref values) if values.is_empty() => refuse!("a choice has no values; list at least one"),
            _ if !(low.abs() <= largest && high.abs() <= largest) => {
                refuse!("{} must be finite and within ±{largest:e}", bounds())
            }
            _ if low > high => refuse!("{} have low above high; swap them", bounds()),
            Domain::Log { .. } if low <= 0.0 => refuse!("{} must be above 0 for a log scale", bounds()),
            Domain::Integer { .. } if low.fract() != 0.0 || high.fract() != 0.0 => {
                refuse!("{} of an integer must be whole numbers", bounds())
            }
            _ => Ok(()),
        }
    }

    /// A value as users see it: `2` for an integer, the text of a choice.
    #[doc(hidden)]
    pub fn show(&self, value: f64) -> Json {
        match &self.domain {
            Domain::Choice(values) => values[value as usize].clone(),
            _ if self.is_whole() => Json::from(value as i64),
            _ => Json::from(value),
        }
    }

    /// The inverse of [`Self::show`]. A number may be out of bounds.
    pub(crate) fn read(&self, shown: &Json) -> Result<f64> {
        let value = match (&self.domain, shown) {
            (Domain::Choice(values), _) => {
                let same = |known: &Json| known == shown || (known.is_number() && known.as_f64() == shown.as_f64());
                match values.iter().position(same) {
                    Some(index) => Some(index as f64),
                    None => refuse!("{} is {shown}; use one of {}", self.name, Json::from(values.clone())),
                }
            }
            (Domain::Binary, Json::Bool(set)) => Some(f64::from(u8::from(*set))),
            _ => shown.as_f64(),
        };
        match value {
            Some(value) if self.is_binary() && value != 0.0 && value != 1.0 => {
                refuse!("{} is {shown}; use 0 or 1", self.name)
            }
            Some(value) if self.is_whole() && value.fract() != 0.0 => {
                refuse!("{} is {shown}; use a whole number", self.name)
            }
            Some(value) => Ok(value),
            None => refuse!("{} is {shown}; use a finite number", self.name),
        }
    }
}

/// A problem's variables and starting points.
#[derive(Clone, Debug, PartialEq)]
pub struct Space {
    variables: Vec<Variable>,
    /// Starting points, as values.
    starts: Vec<Vec<f64>>,
    /// For each log variable, (coordinate, value) of its bounds and starts, since exp(ln v) need not be v.
    anchors: Vec<Vec<(f64, f64)>>,
}

impl Space {
    pub fn new(variables: Vec<Variable>) -> Result<Self> {
        if variables.is_empty() {
            refuse!("the problem has no variables; give at least one");
        }
        let mut names = HashSet::new();
        for variable in &variables {
            variable.validate().map_err(|error| error.at(format!("variable {:?}", variable.name)))?;
            if !names.insert(&variable.name) {
                refuse!("two variables are named {:?}; rename one", variable.name);
            }
        }
        let ends = |variable: &Variable| match variable.domain {
            Domain::Log { low, high } => vec![(libm::log(low), low), (libm::log(high), high)],
            _ => Vec::new(),
        };
        Ok(Self { anchors: variables.iter().map(ends).collect(), variables, starts: Vec::new() })
    }

    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    pub fn dim(&self) -> usize {
        self.variables.len()
    }

    pub(crate) fn starts(&self) -> &[Vec<f64>] {
        &self.starts
    }

    pub(crate) fn add_start(&mut self, shown: &[Json]) -> Result<()> {
        let values = self.read(shown)?;
        for ((variable, &value), anchors) in self.variables.iter().zip(&values).zip(&mut self.anchors) {
            let (low, high) = variable.bounds();
            if value < low || value > high {
                let [value, low, high] = [value, low, high].map(|number| variable.show(number));
                refuse!("{} is {value}, outside its bounds [{low}, {high}]; move it or widen them", variable.name);
            }
            if !anchors.is_empty() {
                anchors.insert(0, (libm::log(value), value));
            }
        }
        self.starts.push(values);
        Ok(())
    }

    /// The values of a point as a user wrote it.
    pub fn read(&self, shown: &[Json]) -> Result<Vec<f64>> {
        if shown.len() != self.dim() {
            refuse!("the point has {} values; give {}, one for each variable", shown.len(), self.dim());
        }
        self.variables.iter().zip(shown).map(|(variable, shown)| variable.read(shown)).collect()
    }

    /// The position at which the variables have these values.
    pub(crate) fn encode(&self, values: &[f64]) -> Vec<f64> {
        let coordinate = |(variable, &value): (&Variable, &f64)| match variable.domain {
            Domain::Log { .. } => libm::log(value),
            _ => value,
        };
        self.variables.iter().zip(values).map(coordinate).collect()
    }

    /// The values at a particle's position, always within the bounds.
    pub fn decode<'a>(&'a self, position: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.variables.iter().zip(&self.anchors).zip(position).map(|((variable, anchors), &coordinate)| {
            let value = match variable.domain {
                Domain::Real { .. } => coordinate,
                Domain::Log { .. } => {
                    let anchor = anchors.iter().find(|anchor| anchor.0 == coordinate);
                    anchor.map_or_else(|| libm::exp(coordinate), |anchor| anchor.1)
                }
                _ => (coordinate + 0.5).floor(),
            };
            let (low, high) = variable.bounds();
            value.clamp(low, high)
        })
    }

    pub fn show(&self, values: impl IntoIterator<Item = f64>) -> Vec<Json> {
        self.variables.iter().zip(values).map(|(variable, value)| variable.show(value)).collect()
    }

    pub fn show_position(&self, position: &[f64]) -> Vec<Json> {
        self.show(self.decode(position))
    }
}
