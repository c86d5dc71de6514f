local rate_limiter = require('store.rate_limiter')
local key, args = ...

return rate_limiter.take(key, args.limit, {id = args.use_id})
