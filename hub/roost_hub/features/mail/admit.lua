-- Let a signer act, if the certificate that it was checked against is still the current one, its
-- signature is new, and it is within its rate. Returns an outcome, and with it how long to wait or
-- how many spare uses it got.
--include store/rate_limiter
--include features/mail/old_mailbox
local digest, action, per_second, burst, spare, signature, remember_ms = unpack(ARGV)
local state = standing()
if state ~= 'active' then return {state, 0} end
if redis.call('HGET', certificate, 'digest') ~= digest then return {'rotated', 0} end

local seen = mailbox .. ':seen:' .. signature
if signature ~= '' and redis.call('EXISTS', seen) == 1 then return {'replayed', 0} end
if per_second ~= '0' then
  local wait
  wait, spare = take_from_bucket(mailbox .. ':rate:' .. action, tonumber(per_second), tonumber(burst), tonumber(spare))
  if wait > 0 then return {'limited', wait} end
end
if signature ~= '' then redis.call('SET', seen, 1, 'PX', remember_ms) end
return {'active', tonumber(spare)}
