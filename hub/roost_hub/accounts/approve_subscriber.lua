local subscribers = require('accounts.subscribers')
local _, args = ...

if not subscribers.find(args.user_id) then return end
redis.call('SREM', subscribers.pending, args.user_id)
redis.call('SADD', subscribers.approved, args.user_id)
return subscribers.find(args.user_id)
