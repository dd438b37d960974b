//! The pairs of adjacent bytes that a text must have to match an expression.

use regex_syntax::hir::{Class, Hir, HirKind, Look};

use crate::filter::Predicate;
use crate::filter::signature::{BOUNDARY, has_all, has_none, of_pair};

/// With more choices than this for a pair, nearly every signature has one of them.
const MAX_CHOICES: usize = 12;

/// The bytes that every match starts or ends with one of. `None` if they are many, or a match can be empty.
type Edge = Option<Vec<u8>>;

#[derive(Default)]
struct Summary {
    first: Edge,
    last: Edge,
    /// Bits that a signature must all have.
    bits: i64,
    /// Further tests that it must pass.
    choices: Vec<Predicate>,
}

pub(super) fn of(hir: &Hir, lane: usize) -> Predicate {
    summarize(hir, lane).into_guard(lane)
}

fn summarize(hir: &Hir, lane: usize) -> Summary {
    match hir.kind() {
        HirKind::Literal(literal) => Summary {
            first: literal.0.first().map(|&byte| vec![byte]),
            last: literal.0.last().map(|&byte| vec![byte]),
            bits: literal.0.windows(2).fold(0, |bits, pair| bits | of_pair(pair[0], pair[1])),
            choices: Vec::new(),
        },
        HirKind::Class(Class::Unicode(class)) if class.is_ascii() => {
            Summary::of_byte(edge(class.iter().flat_map(|range| range.start() as u8..=range.end() as u8)))
        }
        HirKind::Look(Look::Start | Look::End) => Summary::of_byte(Some(vec![BOUNDARY])),
        HirKind::Repetition(repetition) if repetition.min > 0 => {
            let mut summary = summarize(&repetition.sub, lane);
            if repetition.min > 1 {
                summary.require_pair(summary.last.clone(), &summary.first.clone(), lane);
            }
            summary
        }
        HirKind::Concat(parts) => {
            let summaries = parts.iter().map(|part| summarize(part, lane));
            summaries.reduce(|before, after| before.then(after, lane)).unwrap_or_default()
        }
        HirKind::Alternation(branches) => {
            let mut branches: Vec<_> = branches.iter().map(|branch| summarize(branch, lane)).collect();
            Summary {
                first: either(branches.iter_mut().map(|branch| branch.first.take())),
                last: either(branches.iter_mut().map(|branch| branch.last.take())),
                bits: 0,
                choices: vec![Predicate::Or(branches.into_iter().map(|branch| branch.into_guard(lane)).collect())],
            }
        }
        _ => Summary::default(),
    }
}

impl Summary {
    fn of_byte(choices: Edge) -> Self {
        Self { first: choices.clone(), last: choices, ..Self::default() }
    }

    fn then(mut self, mut after: Self, lane: usize) -> Self {
        let joint = std::mem::replace(&mut self.last, after.last);
        self.require_pair(joint, &after.first, lane);
        self.bits |= after.bits;
        self.choices.append(&mut after.choices);
        self
    }

    fn require_pair(&mut self, before: Edge, after: &Edge, lane: usize) {
        let (Some(before), Some(after)) = (before, after) else { return };
        let pairs: Vec<_> = before.iter().flat_map(|&a| after.iter().map(move |&b| of_pair(a, b))).collect();
        let any = pairs.iter().fold(0, |bits, pair| bits | pair);
        match pairs.len() {
            _ if pairs.contains(&0) => {}
            1 => self.bits |= any,
            2..=MAX_CHOICES => self.choices.push(!has_none(lane, any)),
            _ => {}
        }
    }

    fn into_guard(mut self, lane: usize) -> Predicate {
        if self.bits != 0 {
            self.choices.insert(0, has_all(lane, self.bits));
        }
        Predicate::And(self.choices)
    }
}

fn edge(bytes: impl Iterator<Item = u8>) -> Edge {
    let mut bytes: Vec<_> = bytes.map(|byte| byte.to_ascii_lowercase()).collect();
    bytes.sort_unstable();
    bytes.dedup();
    (bytes.len() <= MAX_CHOICES).then_some(bytes)
}

fn either(edges: impl Iterator<Item = Edge>) -> Edge {
    edge(edges.collect::<Option<Vec<_>>>()?.into_iter().flatten())
}
