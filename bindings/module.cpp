#include <pybind11/pybind11.h>

namespace kelvolt::bindings {
void bind_audit(pybind11::module_& module);
void bind_commitment(pybind11::module_& module);
void bind_heat(pybind11::module_& module);
void bind_hydraulics(pybind11::module_& module);
void bind_parametric(pybind11::module_& module);
void bind_risk(pybind11::module_& module);
void bind_rows(pybind11::module_& module);
void bind_setpoints(pybind11::module_& module);
void bind_transient(pybind11::module_& module);
}  // namespace kelvolt::bindings

PYBIND11_MODULE(_core, module) {
  module.doc() = "Kelvolt's compiled kernels. Private: use the kelvolt package.";
  kelvolt::bindings::bind_audit(module);
  kelvolt::bindings::bind_commitment(module);
  kelvolt::bindings::bind_heat(module);
  kelvolt::bindings::bind_hydraulics(module);
  kelvolt::bindings::bind_parametric(module);
  kelvolt::bindings::bind_risk(module);
  kelvolt::bindings::bind_rows(module);
  kelvolt::bindings::bind_setpoints(module);
  kelvolt::bindings::bind_transient(module);
}
