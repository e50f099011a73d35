// What is deployed: the five transactions of a TPC-C-like load, and the audits of what they leave.

export { auditDistrict, auditWarehouse } from './transactions/audit.js';
export { delivery } from './transactions/delivery.js';
export { newOrder } from './transactions/new-order.js';
export { orderStatus } from './transactions/order-status.js';
export { payment } from './transactions/payment.js';
export { stockLevel } from './transactions/stock-level.js';
