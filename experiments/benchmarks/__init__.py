"""Speed beside Ceres and GTSAM."""
