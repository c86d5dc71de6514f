local transfers = require('calls.transfer')
local _, args = ...

local owner, claimant = transfers.owner(args.transfer_id), args.claimant
if claimant and (not owner or (args.is_new_upload and owner.caller == claimant.caller)) then
  transfers.assign(args.transfer_id, claimant.caller, claimant.partition)
  return claimant
end
return owner
