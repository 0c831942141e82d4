//! Lists the expressions of each declaration that are watched until they are first known.

use std::sync::Arc;

use knomes_rules::{CallStatement, Expr, GLOBAL, Listener, ListenerKind, MessageExpr};

use crate::matcher::Matcher;
use crate::statistics::MatchCounter;
use crate::unknowns::{Reader, Role, WatchedExpr};

impl Matcher {
    pub(crate) fn watch_input(&mut self, input: &Listener) {
        let route = self.route_for(&input.topic);
        let key = self.key_source(route, input, &mut MatchCounter::default());
        let reader = Arc::new(Reader {
            route,
            place: format!("{}: in `{}`", input.location, input.name),
            unit: input.unit,
            omitted_levels: key.omitted_levels,
            skips_retained: matches!(input.kind, ListenerKind::Event { .. }),
        });
        let guard = input.guard.as_ref();
        self.watch(&reader, None, guard, Role::Condition);
        match &input.kind {
            ListenerKind::Event { when } => self.watch(&reader, guard, when, Role::Condition),
            ListenerKind::Value { expr } => self.watch(&reader, guard, [expr], Role::Value),
            ListenerKind::State { when, until, .. } => {
                self.watch(&reader, guard, std::iter::once(when).chain(until), Role::Condition);
            }
        }
    }

    pub(crate) fn watch_trigger(&mut self, call: &CallStatement) {
        let reader = Arc::new(Reader {
            route: self.route_for(&call.topic),
            place: format!("{}: in `on … call`", call.location),
            unit: GLOBAL,
            omitted_levels: None,
            skips_retained: false,
        });
        self.watch(&reader, None, &call.guard, Role::Condition);
        self.watch(&reader, call.guard.as_ref(), &call.when, Role::Condition);
        // The arguments are computed only for a message that meets both conditions.
        let both = Expr::And(call.guard.iter().chain(&call.when).cloned().collect());
        self.watch(&reader, Some(&both), &call.args, Role::Value);
    }

    /// Watches expressions on the messages for which `guard` is true.
    fn watch<'a>(
        &mut self,
        reader: &Arc<Reader>,
        guard: Option<&MessageExpr>,
        expressions: impl IntoIterator<Item = &'a MessageExpr>,
        role: Role,
    ) {
        // The declaration has its slots already, and counts their fields itself.
        let mut unused = MatchCounter::default();
        for written in expressions {
            let mut compile = |expr: &MessageExpr| {
                expr.map(&mut |leaf| Expr::Leaf(self.operand(reader.route, leaf, &mut unused)))
            };
            let expr = WatchedExpr {
                reader: reader.clone(),
                guard: guard.map(&mut compile),
                written: written.clone(),
                compiled: compile(written),
                role,
            };
            self.unknowns.watch(expr);
        }
    }
}
