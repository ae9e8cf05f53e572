//! Expressions, which both notations share.

use super::lexer::{Mark, Parsed, Parser, Token};
use crate::ExprId;
use crate::model::spelling::{is_integer, is_word};
use crate::symbols::{Expr, Operator, Precedence};

/// Expressions are read, printed and evaluated by recursion, so their size has a limit.
const MOST_OPERATORS: usize = 100;
/// Each operator may be printed with a pair of parentheses.
const DEEPEST_PARENTHESES: usize = MOST_OPERATORS + 1;

#[derive(Default)]
struct Size {
    operators: usize,
    depth: usize,
}

impl Parser<'_> {
    /// An expression that is at least as tight as `loosest`.
    pub fn expression(&mut self, loosest: Precedence) -> Parsed<ExprId> {
        self.binary(loosest, &mut Size::default())
    }

    fn binary(&mut self, loosest: Precedence, size: &mut Size) -> Parsed<ExprId> {
        let mut left = self.atom(size)?;
        while let Some(operator) = self.operator().filter(|found| found.precedence() >= loosest) {
            self.count_operator(size)?;
            self.advance();
            let right = self.binary(operator.precedence().tighter(), size)?;
            left = self.symbols.intern_expr(Expr::Binary(operator, left, right));
            if operator.precedence() == Precedence::Comparison {
                break;
            }
        }
        Ok(left)
    }

    fn count_operator(&self, size: &mut Size) -> Parsed<()> {
        size.operators += 1;
        if size.operators > MOST_OPERATORS {
            let message = format!("an expression has at most {MOST_OPERATORS} operators");
            return Err(self.error(self.span, message));
        }
        Ok(())
    }

    fn operator(&self) -> Option<Operator> {
        let Token::Mark(mark) = self.token else { return None };
        Some(match mark {
            Mark::Plus => Operator::Add,
            Mark::Minus => Operator::Subtract,
            Mark::Star => Operator::Multiply,
            Mark::Slash => Operator::Divide,
            Mark::Percent => Operator::Remainder,
            Mark::DoubleEqual => Operator::Equal,
            Mark::NotEqual => Operator::NotEqual,
            Mark::Less => Operator::Less,
            Mark::LessOrEqual => Operator::LessOrEqual,
            Mark::Greater => Operator::Greater,
            Mark::GreaterOrEqual => Operator::GreaterOrEqual,
            _ => return None,
        })
    }

    fn atom(&mut self, size: &mut Size) -> Parsed<ExprId> {
        let expr = match self.token {
            Token::Mark(Mark::Star) => Expr::Cell,
            Token::Digits(digits) => self.integer(digits)?,
            Token::Mark(Mark::Minus) if let Token::Digits(digits) = self.peek() => {
                self.advance();
                self.integer(&format!("-{digits}"))?
            }
            Token::Mark(Mark::Minus) => {
                self.count_operator(size)?;
                self.advance();
                let (zero, operand) = (self.symbols.intern_expr(Expr::Int(0)), self.atom(size)?);
                return Ok(self.symbols.intern_expr(Expr::Binary(
                    Operator::Subtract,
                    zero,
                    operand,
                )));
            }
            Token::Mark(Mark::OpenParen) => return self.parenthesised(size),
            Token::Word(word) if word != "then" => Expr::Name(self.symbols.intern(word)),
            Token::Quoted(text) if is_integer(text) => self.integer(text)?,
            Token::Quoted(text) if is_word(text) => Expr::Name(self.symbols.intern(text)),
            Token::Quoted(text) => Expr::Opaque(self.symbols.intern(&text.replace("``", "`"))),
            _ => return Err(self.unexpected("an expression")),
        };
        self.advance();
        Ok(self.symbols.intern_expr(expr))
    }

    fn parenthesised(&mut self, size: &mut Size) -> Parsed<ExprId> {
        size.depth += 1;
        if size.depth > DEEPEST_PARENTHESES {
            let message = format!("parentheses nest at most {DEEPEST_PARENTHESES} deep");
            return Err(self.error(self.span, message));
        }
        self.advance();
        let inner = self.binary(Precedence::Comparison, size)?;
        self.expect(Mark::CloseParen)?;
        size.depth -= 1;
        Ok(inner)
    }

    fn integer(&self, text: &str) -> Parsed<Expr> {
        text.parse()
            .map(Expr::Int)
            .map_err(|_| self.error(self.span, "this integer does not fit in 64 bits"))
    }
}
