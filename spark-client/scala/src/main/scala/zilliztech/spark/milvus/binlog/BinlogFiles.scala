package zilliztech.spark.milvus.binlog

import java.io.FileNotFoundException

import org.apache.hadoop.fs.{FileStatus, FileSystem, Path}
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap
import org.apache.spark.util.SerializableConfiguration

import zilliztech.spark.milvus.arrow.{BatchReader, SparkTypes}
import zilliztech.spark.milvus.flight.{Connection, Messages}
import zilliztech.spark.milvus.{Json, OptionKeys, Settings}

/** The files that a `load` names. Hadoop fetches them and the server decodes them. */
private final class BinlogFiles(paths: Seq[String], settings: Settings, hadoop: SerializableConfiguration)
    extends Serializable {
  private val connection = new Connection(settings)

  /** Never empty. A binlog's name is a number, and one field's files hold a segment's rows in the order of those. */
  def list(): Seq[FileStatus] = paths.flatMap { typed =>
    val path = new Path(typed)
    val system = path.getFileSystem(hadoop.value)
    val found = Option(system.globStatus(path)).toList.flatMap(_.toList).flatMap(filesUnder(system, _))
    if (found.isEmpty) throw new FileNotFoundException(s"there is no binlog at $typed")
    found.sortBy(file => (file.getPath.getParent.toString, file.getPath.getName.length, file.getPath.getName))
  }

  def open(uri: java.net.URI, expected: Option[StructType] = None): BatchReader = {
    val path = new Path(uri)
    val name = uri.getPath // The rest of a URI can hold keys.
    val command = Json.obj("name" -> name, "raw_vectors" -> settings.flag(OptionKeys.RawVectors).getOrElse(true))
    val file = path.getFileSystem(hadoop.value).open(path)
    val call =
      try connection.exchange(command, file)
      finally file.close()
    new BatchReader(Messages.of(call), found => expected.foreach(SparkTypes.checkSame(_, found, name)))
  }

  private def filesUnder(system: FileSystem, status: FileStatus): List[FileStatus] =
    if (!status.isDirectory) List(status)
    else {
      val visible =
        system.listStatus(status.getPath).toList.filterNot(child => "._".contains(child.getPath.getName.head))
      visible.flatMap(filesUnder(system, _))
    }
}

private object BinlogFiles {
  def apply(options: CaseInsensitiveStringMap): BinlogFiles = {
    val several = Option(options.get("paths")).toList.flatMap(list => Json.strings(Json.mapper.readTree(list)))
    val paths = several ++ Option(options.get("path"))
    require(paths.nonEmpty, "milvusbinlog needs a file or folder: give it to load()")
    val hadoop = SparkSession.active.sessionState.newHadoopConf()
    options.asCaseSensitiveMap.forEach((key, value) => if (key.startsWith("fs.")) hadoop.set(key, value))
    new BinlogFiles(paths, Settings(options.asCaseSensitiveMap), new SerializableConfiguration(hadoop))
  }
}
