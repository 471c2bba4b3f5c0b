package zilliztech.spark.milvus.flight

/** A failed call. `code` is gRPC's name for the kind of failure; docs/protocol.md says which to try again. */
private[milvus] final class FlightException(code: String, message: String, cause: Throwable = null)
    extends RuntimeException(s"$message [$code]", cause) {
  def isNotFound: Boolean = code == "NOT_FOUND"

  def isInvalid: Boolean = code == "INVALID_ARGUMENT"

  def isPrecondition: Boolean = code == "FAILED_PRECONDITION"

  /** This failure as the outcome of an earlier one, which comes first. */
  def after(earlier: String): FlightException =
    new FlightException(code, s"$earlier\nSpark ran the task again, which failed too: $message", cause)
}

private[milvus] object FlightException {
  def ifFound[T](call: => T): Option[T] =
    try Some(call)
    catch { case error: FlightException if error.isNotFound => None }
}
