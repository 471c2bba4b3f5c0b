package zilliztech.spark.milvus.flight

import java.io.IOException
import java.nio.file.{Files, Path, Paths}
import java.util.Locale

import org.apache.spark.SparkEnv

/** The server's executable: the one that MILVUS_FLIGHT_BINARY names, or the jar's own for this platform. */
private[flight] object Binary {
  private val Variable = "MILVUS_FLIGHT_BINARY"

  /** Starts it. An unpacked copy is removed once `whenStarted` returns, so that even a killed JVM leaves no file. */
  def run[T](arguments: String*)(whenStarted: Process => T): T = sys.env.get(Variable).filter(_.nonEmpty) match {
    case Some(path) =>
      try whenStarted(start(path +: arguments))
      catch {
        case failure: IOException => refuse(s"$Variable names a file that cannot be run (${failure.getMessage})")
      }
    case None => runUnpacked(places, Nil, arguments, whenStarted)
  }

  /** Where to unpack it, best first. Hardened hosts mount the temporary folder noexec. */
  private def places: List[String] = {
    val ofCluster = List("LOCAL_DIRS", "SPARK_EXECUTOR_DIRS", "SPARK_LOCAL_DIRS").flatMap(sys.env.get)
    val ofConf = Option(SparkEnv.get).flatMap(_.conf.getOption("spark.local.dir"))
    val ofSpark = (ofCluster ++ ofConf).flatMap(_.split("[,:]").toList).map(_.trim).filter(_.nonEmpty)
    (sys.props("java.io.tmpdir") +: ofSpark :+ sys.props("user.dir")).distinct
  }

  @scala.annotation.tailrec
  private def runUnpacked[T](
      left: List[String],
      failures: List[String],
      arguments: Seq[String],
      use: Process => T
  ): T = {
    if (left.isEmpty) {
      val advice = s"Name a folder that may hold programs in spark.local.dir, or set $Variable"
      refuse(s"cannot run the embedded server (${failures.mkString("; ")}). $advice")
    }
    val outcome =
      try Right(unpacked(left.head)(copy => use(start(copy.toString +: arguments))))
      catch { case failure: IOException => Left(s"in ${left.head}: $failure") }
    outcome match {
      case Right(result) => result
      case Left(failure) => runUnpacked(left.tail, failures :+ failure, arguments, use)
    }
  }

  private def unpacked[T](place: String)(use: Path => T): T = {
    val folder = Files.createTempDirectory(Paths.get(place), "milvus-flight-") // Only its owner can enter it.
    val copy = folder.resolve("milvus-flight").toAbsolutePath
    try {
      val packed = Option(getClass.getResourceAsStream(s"/zilliztech/spark/milvus/bin/$platform/milvus-flight"))
        .getOrElse(refuse(s"this jar carries no server for $platform: build one on that platform, or set $Variable"))
      try Files.copy(packed, copy)
      finally packed.close()
      copy.toFile.setExecutable(true)
      use(copy)
    } finally {
      // NFS keeps the file of a running program under another name, and so its folder.
      copy.toFile.delete()
      folder.toFile.delete()
    }
  }

  private def start(command: Seq[String], tries: Int = 20): Process =
    try new ProcessBuilder(command: _*).start()
    catch {
      // ETXTBSY: a child that another thread was starting still holds the file that we have just written.
      case busy: IOException if tries > 1 && busy.getMessage.contains("error=26") =>
        Thread.sleep(50)
        start(command, tries - 1)
    }

  /** As Go names it. */
  private def platform: String = {
    val system = sys.props("os.name").toLowerCase(Locale.ROOT).takeWhile(_ != ' ')
    val processor = sys.props("os.arch")
    val names = Map("mac" -> "darwin", "x86_64" -> "amd64", "aarch64" -> "arm64")
    s"${names.getOrElse(system, system)}-${names.getOrElse(processor, processor)}"
  }

  private def refuse(message: String): Nothing =
    throw new FlightException("FAILED_PRECONDITION", s"$message; or name a running server in milvus.flight.uri")
}
