// What the jar implements of Spark 3.4's interfaces, which 3.3 lacks. The compiler reads this, and makes no classes.
package org.apache.spark.sql.connector.write;

import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.connector.expressions.NamedReference;

public interface SupportsDelta extends RowLevelOperation {
  DeltaWriteBuilder newWriteBuilder(LogicalWriteInfo info);

  NamedReference[] rowId();
}

public interface DeltaWriteBuilder extends WriteBuilder {
  DeltaWrite build();
}

public interface DeltaWrite extends Write {
  DeltaBatchWrite toBatch();
}

public interface DeltaBatchWrite extends BatchWrite {
  DeltaWriterFactory createBatchWriterFactory(PhysicalWriteInfo info);
}

public interface DeltaWriterFactory extends DataWriterFactory {
  DeltaWriter<InternalRow> createWriter(int partition, long task);
}

public interface DeltaWriter<T> extends DataWriter<T> {
  void delete(T metadata, T id);

  void update(T metadata, T id, T row);

  void insert(T row);
}
