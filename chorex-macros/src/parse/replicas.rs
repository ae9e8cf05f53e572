//! `#[replicas(..)]`: the sizes that a family may have.

use chorex_core::template::{Replicas, Type};
use syn::{Attribute, Expr, ExprRange, RangeLimits};

use super::Module;
use crate::tokens::Errors;
use crate::tokens::expressions::{bare, plain_ident};

/// The most processes in one network, with each member of a family that has a limit counted.
const MAX_PROCESSES: usize = 4096;

const UNKNOWN_SIZE: &str = "the size of a family must be known to the macro: write a number, as \
                            in `#[replicas(4)]`, or a `const` declared in this module\nhelp: to \
                            choose it at run time, write a range such as `1..` or `2..=16`";

impl Module {
    /// After an error, the family has one member.
    pub(super) fn replicas(&mut self, attr: &Attribute, errors: &mut Errors) -> Replicas {
        let size = attr.parse_args::<Expr>().map_err(|_| UNKNOWN_SIZE.to_owned());
        size.and_then(|size| self.read_replicas(&size)).unwrap_or_else(|message| {
            errors.on(attr, message);
            Replicas::Fixed(1)
        })
    }

    fn read_replicas(&mut self, size: &Expr) -> Result<Replicas, String> {
        let is_open = plain_ident(size).is_some_and(|word| word == "open");
        let (least, most) = match bare(size) {
            _ if is_open && self.constants.get("open").is_none() => return Ok(Replicas::Open),
            Expr::Range(ExprRange { start: None, .. }) => {
                return Err("a range of sizes needs its start, as in `1..` or `1..=16`".to_owned());
            }
            Expr::Range(ExprRange { start: Some(start), end, limits, .. }) => {
                let excess = i128::from(matches!(limits, RangeLimits::HalfOpen(_)));
                let most = end.as_ref().map(|end| self.number(end)).transpose()?;
                (self.number(start)?, most.map(|most| most.saturating_sub(excess)))
            }
            _ => self.number(size).map(|size| (size, Some(size)))?,
        };
        let others = self
            .definitions
            .iter()
            .map(|other| other.replicas.and_then(Replicas::most).unwrap_or(1));
        let room = MAX_PROCESSES.saturating_sub(others.sum()) as i128;
        let is_range = matches!(bare(size), Expr::Range(_));
        match most {
            _ if least < 1 => Err("a family has at least one member".to_owned()),
            _ if most.unwrap_or(least) > room => Err(format!(
                "a network has at most {MAX_PROCESSES} processes\nhelp: a family with no upper \
                 limit, as with `#[replicas(1..)]`, counts as one"
            )),
            Some(most) if most < least => Err("this range has no size in it".to_owned()),
            Some(most) if is_range => Ok(Replicas::Between(least as usize, most as usize)),
            Some(size) => Ok(Replicas::Fixed(size as usize)),
            None => Ok(Replicas::AtLeast(least as usize)),
        }
    }

    /// The value of `number`, which rustc is asked to confirm.
    fn number(&mut self, number: &Expr) -> Result<i128, String> {
        let formula = Some(self.constants.read(number)).filter(|of| of.ty() != Type::Bool);
        let value = formula.and_then(|formula| formula.constant()).ok_or(UNKNOWN_SIZE)?;
        self.items.push(syn::parse_quote! {
            const _: () = ::core::assert!(
                (#number) as ::core::primitive::i128 == #value,
                "the macro worked out another size for this family: write it as a number",
            );
        });
        Ok(value)
    }
}
