local allowlist, args = ...

if redis.call('SISMEMBER', allowlist, args.sender_id) == 0 then
  if redis.call('SCARD', allowlist) >= args.quota then return {outcome = 'over_quota'} end
  redis.call('SADD', allowlist, args.sender_id)
end
return {outcome = 'allowed'}
