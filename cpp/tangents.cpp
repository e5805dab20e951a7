#include "tangents.hpp"

#include <Eigen/QR>

namespace koopdde {

Matrix carry_frame(const MatrixIn& jacobians, MatrixOut frame, Job& job) {
  const Index size = frame.rows();
  require(jacobians.cols() == size * size && frame.cols() <= size,
          "the Jacobians do not fit the frame");
  Matrix stretches(jacobians.rows(), frame.cols());
  Eigen::MatrixXd basis = frame;
  Eigen::HouseholderQR<Eigen::MatrixXd> qr(size, frame.cols());
  for (Index step = 0; step < jacobians.rows(); ++step) {
    job.checkpoint();
    qr.compute(Eigen::Map<const Matrix>(jacobians.row(step).data(), size, size) * basis);
    stretches.row(step) = qr.matrixQR().diagonal().cwiseAbs().array().log().transpose();
    basis.setIdentity();
    basis.applyOnTheLeft(qr.householderQ());
  }
  frame = basis;
  return stretches;
}

}  // namespace koopdde
