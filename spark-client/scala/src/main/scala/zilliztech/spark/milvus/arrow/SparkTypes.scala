package zilliztech.spark.milvus.arrow

import scala.collection.JavaConverters._
import scala.util.Try

import org.apache.spark.sql.types._

import zilliztech.spark.milvus.Json

/** Schemas between Arrow and Spark, with the field metadata from which a collection can be made again. */
private[milvus] object SparkTypes {
  def toSpark(fields: Seq[ArrowField]): StructType = StructType(fields.map { field =>
    val metadata = new MetadataBuilder
    for ((key, value) <- field.metadata) metadata.putString(key, value)
    StructField(field.name, typeOf(field), field.nullable, metadata.build())
  })

  def typeOf(field: ArrowField): DataType = field.kind match {
    case Kind.Bool => BooleanType
    case Kind.Integer(bytes) => Map(1 -> ByteType, 2 -> ShortType, 4 -> IntegerType, 8 -> LongType)(bytes)
    case Kind.Floating(bytes) => if (bytes == 8) DoubleType else FloatType
    case Kind.Microseconds(true) => TimestampType
    case Kind.Microseconds(false) => withoutZone
    case Kind.Days => DateType
    case Kind.Decimal(precision, scale) => DecimalType(precision, scale)
    case Kind.Text => StringType
    case Kind.Binary | Kind.FixedBinary(_) => BinaryType
    case Kind.FixedList(_) if field.children.head.kind == Kind.Integer(1) => ArrayType(ShortType)
    case Kind.List | Kind.FixedList(_) => ArrayType(typeOf(field.children.head))
    case Kind.Map => MapType(typeOf(field.children.head.children.head), typeOf(field.children.head.children.last))
    case Kind.Struct => toSpark(field.children)
    case Kind.Null => throw new IllegalStateException(s"no read gives ${field.kind}")
  }

  /** Spark 3.3 hides the type, and there it is read as UTC. */
  private lazy val withoutZone: DataType = Try(DataType.fromDDL("timestamp_ntz")).getOrElse(TimestampType)

  /** Fails if a DataFrame with the `wanted` schema would misread what was `found`. */
  def checkSame(wanted: StructType, found: StructType, source: String): Unit = {
    def shown(schema: StructType) = schema.map(field => s"${field.name} ${field.dataType.catalogString}")
    def nulls = wanted.zip(found).collectFirst { case (a, b) if b.nullable && !a.nullable => a.name }
    if (wanted.map(_.dataType.catalogString) != found.map(_.dataType.catalogString)) {
      throw new IllegalArgumentException(
        s"$source has (${shown(found).mkString(", ")}), and the DataFrame's schema says (${shown(wanted).mkString(", ")})"
      )
    }
    for (name <- nulls) {
      throw new IllegalArgumentException(s"column $name of $source takes nulls, and the DataFrame's schema says not")
    }
  }

  /** An MLlib vector goes as the struct that stores it, which the server knows. */
  def toArrow(schema: StructType): Seq[ArrowField] =
    schema.map(column => fieldOf(column.name, column.dataType, column.name).copy(metadata = ours(column.metadata)))

  private def fieldOf(name: String, dataType: DataType, column: String): ArrowField = {
    def of(kind: Kind, children: ArrowField*) = ArrowField(name, kind, children = children.toList)
    dataType match {
      case NullType => of(Kind.Null)
      case BooleanType => of(Kind.Bool)
      case ByteType | ShortType | IntegerType | LongType => of(Kind.Integer(dataType.defaultSize))
      case FloatType | DoubleType => of(Kind.Floating(dataType.defaultSize))
      case decimal: DecimalType => of(Kind.Decimal(decimal.precision, decimal.scale))
      case DateType => of(Kind.Days)
      case TimestampType => of(Kind.Microseconds(utc = true))
      case _ if dataType.typeName == "timestamp_ntz" => of(Kind.Microseconds(utc = false)) // Spark 3.3 hides the type.
      case _: CharType | _: VarcharType | _: StringType => of(Kind.Text)
      case BinaryType => of(Kind.Binary)
      case array: ArrayType => of(Kind.List, fieldOf("item", array.elementType, column))
      case map: MapType =>
        val key = fieldOf("key", map.keyType, column).copy(nullable = false)
        of(Kind.Map, ArrowField("entries", Kind.Struct, false, Seq(key, fieldOf("value", map.valueType, column))))
      case struct: StructType =>
        of(Kind.Struct, struct.map(member => fieldOf(member.name, member.dataType, column)): _*)
      case custom: UserDefinedType[_] => fieldOf(name, custom.sqlType, column)
      case _ =>
        throw new IllegalArgumentException(
          s"column $column holds ${dataType.catalogString}, which Milvus has no type for: cast it or drop it"
        )
    }
  }

  private def ours(metadata: Metadata): Map[String, String] = {
    val all = Json.mapper.readTree(metadata.json)
    val keys = all.fieldNames.asScala.filter(_.startsWith("milvus."))
    keys.map(key => key -> (if (all.get(key).isValueNode) all.get(key).asText else all.get(key).toString)).toMap
  }
}
