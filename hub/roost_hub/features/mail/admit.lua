local mailbox = require('features.mail.mailbox')
local rate_limiter = require('store.rate_limiter')
local _, args = ...

local status = mailbox.status()
if status ~= 'active' then return {outcome = status} end
if redis.call('HGET', mailbox.certificate, 'digest') ~= args.digest then
  return {outcome = 'rotated'}
end

local seen = args.signature and mailbox.stream .. ':seen:' .. args.signature
if seen and redis.call('EXISTS', seen) == 1 then return {outcome = 'replayed'} end

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', mailbox.certificate, '')
local taken = {spare = args.spare}
if args.limit then
  local key = mailbox.stream .. ':rate:' .. args.action
  taken = rate_limiter.take(key, args.limit, {spare = args.spare})
  if taken.wait_ms then return {outcome = 'rate_limited', wait_ms = taken.wait_ms} end
end
if seen then redis.call('SET', seen, 1, 'PX', args.remember_ms) end
return {outcome = 'admitted', spare = taken.spare}
