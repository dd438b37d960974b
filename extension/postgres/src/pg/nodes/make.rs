//! Makes expression nodes, in the current memory context.

use super::{Expr, Kind, List, Ref};
use pgrx::pg_sys::{self, BoolExprType, BoolTestType, Datum, Oid, ParamKind};

impl Expr {
    /// Every pointer in `node` is one that a wrapper of this module gave.
    fn make<T: Kind<Base = pg_sys::Node>>(node: T) -> Self {
        // SAFETY: a node begins with its tag, and the callers below fill in the rest.
        unsafe {
            let node = Ref::allocate(node);
            node.as_ptr().cast::<pg_sys::NodeTag>().write(T::TAG);
            node.into()
        }
    }

    pub fn parameter(kind: ParamKind::Type, number: i32, type_oid: Oid) -> Self {
        Self::make(pg_sys::Param {
            paramkind: kind,
            paramid: number,
            paramtype: type_oid,
            paramtypmod: -1,
            location: -1,
            ..Default::default()
        })
    }

    /// # Safety
    /// The value is an array of this type, which outlives the node.
    pub unsafe fn array_constant(type_oid: Oid, value: Option<Datum>) -> Self {
        let (constvalue, constisnull) = (value.unwrap_or(Datum::null()), value.is_none());
        let (consttypmod, constlen, location) = (-1, -1, -1);
        let rest = Default::default();
        Self::make(pg_sys::Const {
            consttype: type_oid,
            consttypmod,
            constlen,
            constvalue,
            constisnull,
            location,
            ..rest
        })
    }

    /// Words that EXPLAIN shows where a value of this type would be. It cannot be evaluated.
    pub fn caption(words: &'static std::ffi::CStr, type_oid: Oid) -> Self {
        let text = Self::make(pg_sys::Const {
            consttype: pg_sys::UNKNOWNOID,
            consttypmod: -1,
            constlen: -2,
            constvalue: words.as_ptr().into(),
            location: -1,
            ..Default::default()
        });
        let (arg, resulttype) = (text.as_ptr(), type_oid);
        Self::make(pg_sys::RelabelType { arg, resulttype, resulttypmod: -1, location: -1, ..Default::default() })
    }

    /// Stands for the `caseValue` of the context that it is evaluated in.
    pub fn case_value(type_oid: Oid) -> Self {
        Self::make(pg_sys::CaseTestExpr { typeId: type_oid, typeMod: -1, ..Default::default() })
    }

    /// Stands for the `domainValue` of the context that it is evaluated in.
    pub fn domain_value(type_oid: Oid) -> Self {
        Self::make(pg_sys::CoerceToDomainValue { typeId: type_oid, typeMod: -1, location: -1, ..Default::default() })
    }

    /// `self <operator> ANY (array)`, or with `any` false, `ALL`.
    pub fn against_array(self, operator: Oid, collation: Oid, any: bool, array: Self) -> Self {
        Self::make(pg_sys::ScalarArrayOpExpr {
            opno: operator,
            // SAFETY: a catalog look-up.
            opfuncid: unsafe { pg_sys::get_opcode(operator) },
            useOr: any,
            inputcollid: collation,
            args: List::of([self, array]).as_ptr(),
            location: -1,
            ..Default::default()
        })
    }

    /// An integer as a `bigint`.
    pub fn widened(self) -> Self {
        let function = match self.type_oid() {
            pg_sys::INT2OID => pg_sys::F_INT8_INT2,
            pg_sys::INT4OID => pg_sys::F_INT8_INT4,
            _ => return self,
        };
        let (funcid, funcresulttype, args) = (function.into(), pg_sys::INT8OID, List::of([self]).as_ptr());
        Self::make(pg_sys::FuncExpr { funcid, funcresulttype, args, location: -1, ..Default::default() })
    }

    pub fn joined(operator: BoolExprType::Type, parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = List::of(parts);
        let node = pg_sys::BoolExpr { boolop: operator, args: parts.as_ptr(), location: -1, ..Default::default() };
        parts.only().filter(|_| operator != BoolExprType::NOT_EXPR).unwrap_or_else(|| Self::make(node))
    }

    pub fn tested(self, test: BoolTestType::Type) -> Self {
        Self::make(pg_sys::BooleanTest { arg: self.as_ptr(), booltesttype: test, location: -1, ..Default::default() })
    }

    /// A choice of one subplan. PostgreSQL discards the alternatives that no choice in the plan falls on.
    pub fn only_alternative(subplan: Ref<pg_sys::SubPlan>) -> Self {
        Self::make(pg_sys::AlternativeSubPlan { subplans: List::of([subplan]).as_ptr(), ..Default::default() })
    }
}

impl List<Expr> {
    /// The list as a node, to be walked or rewritten. `None` if it is empty.
    pub fn as_expr(self) -> Option<Expr> {
        // SAFETY: the walkers take a list of expressions wherever they take one.
        (!self.is_empty()).then(|| unsafe { Expr::new(self.as_ptr()) })
    }
}
