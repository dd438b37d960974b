//! Which lanes each type gets.

use acorn_core::LaneKind::{self, Dictionary, Narrow, Wide};
use pgrx::pg_sys::{self, Oid};

use super::Scalar;
use super::array::Element;

/// No layout needs more than two lanes, so the 31 filter columns that an index can have always fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Scalar(Scalar),
    /// The high and the low half.
    Uuid,
    /// The bytes, and a signature of their pairs.
    Text,
    /// The bytes, and a signature of the elements.
    Array(Element),
    /// The bytes, and a signature of the scalars with their keys.
    Jsonb,
    /// Only the bytes. From format 2 on, both JSON types are split by key instead: see [`Column`](super::Column).
    Json,
    /// Only the bytes.
    Bytes,
}

impl Layout {
    /// `None` for a type that is not stored.
    pub fn of(type_oid: Oid) -> Option<Self> {
        // SAFETY: catalog look-ups, which raise an error for a type that does not exist.
        Self::of_built_in(type_oid).or_else(|| unsafe {
            let base = pg_sys::getBaseType(type_oid);
            let element = pg_sys::get_element_type(base);
            if base != type_oid {
                Self::of(base)
            } else if element != Oid::INVALID {
                Some(Self::Array(Element::of(element)))
            } else if pg_sys::type_is_enum(base) {
                Some(Self::Scalar(Scalar::Enum))
            } else if pg_sys::type_is_range(base) {
                Some(Self::Bytes)
            } else {
                is_string(base).then_some(Self::Text)
            }
        })
    }

    fn of_built_in(type_oid: Oid) -> Option<Self> {
        use pg_sys::*;
        Some(Self::Scalar(match type_oid {
            BOOLOID => Scalar::Bool,
            INT2OID => Scalar::Int2,
            INT4OID => Scalar::Int4,
            INT8OID => Scalar::Int8,
            OIDOID | REGCLASSOID | REGCOLLATIONOID | REGCONFIGOID | REGDICTIONARYOID | REGNAMESPACEOID | REGOPEROID
            | REGOPERATOROID | REGPROCOID | REGPROCEDUREOID | REGROLEOID | REGTYPEOID => Scalar::Oid,
            FLOAT4OID => Scalar::Float4,
            FLOAT8OID => Scalar::Float8,
            NUMERICOID => Scalar::Numeric,
            MONEYOID => Scalar::Money,
            DATEOID => Scalar::Date,
            TIMEOID => Scalar::Time,
            TIMESTAMPOID => Scalar::Timestamp,
            TIMESTAMPTZOID => Scalar::TimestampTz,
            INTERVALOID => Scalar::Interval,
            UUIDOID => return Some(Self::Uuid),
            TEXTOID | VARCHAROID | BPCHAROID | XMLOID => return Some(Self::Text),
            JSONBOID => return Some(Self::Jsonb),
            JSONOID => return Some(Self::Json),
            BYTEAOID | INETOID | CIDROID | TSVECTOROID => return Some(Self::Bytes),
            _ => return None,
        }))
    }

    pub fn lanes(self) -> &'static [LaneKind] {
        use Scalar::*;
        match self {
            Self::Scalar(Bool | Int2 | Int4 | Oid | Enum | Float4 | Date) => &[Narrow],
            Self::Scalar(_) => &[Wide],
            Self::Uuid => &[Wide, Wide],
            Self::Text | Self::Array(_) | Self::Jsonb => &[Dictionary, Wide],
            Self::Json | Self::Bytes => &[Dictionary],
        }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::Json | Self::Jsonb)
    }

    pub fn has_dictionary(self) -> bool {
        self.lanes()[0] == Dictionary
    }
}

/// Whether it is a string type of an extension, such as citext.
fn is_string(type_oid: Oid) -> bool {
    let (mut category, mut preferred) = (0, false);
    // SAFETY: catalog look-ups that write through valid pointers.
    unsafe {
        pg_sys::get_type_category_preferred(type_oid, &mut category, &mut preferred);
        category as u8 == b'S' && pg_sys::get_typlen(type_oid) == -1
    }
}
